"""The floor: a stock FastAPI route that validates the matrices and returns a row a subcarrier."""

from fastapi import FastAPI
from pydantic import BaseModel

from schemas.responses import SubcarrierAllocation


class User(BaseModel):
    user_relay: list[list[float]]


class Channels(BaseModel):
    bs_relay: list[list[float]]
    user_relay: list[list[float]] | None = None
    users: list[User] | None = None


class Body(BaseModel):
    channels: Channels


class Rows(BaseModel):
    subcarriers: list[SubcarrierAllocation]


app = FastAPI()


@app.get("/readyz")
async def ready():
    return {}


@app.post("/allocate", response_model=Rows)
async def allocate(body: Body):
    figures = list(SubcarrierAllocation.model_fields)[3:]
    return {
        "subcarriers": [
            {"index": index, "service": "s0", "relay": 0, **dict.fromkeys(figures, gain)}
            for index, gain in enumerate(body.channels.bs_relay[0])
        ]
    }
