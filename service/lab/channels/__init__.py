"""Channels: read from files, or drawn from fading models."""
