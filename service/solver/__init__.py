"""How to search. Arrays in, arrays out; nothing here knows of HTTP or Pydantic."""
