"""What every JSON message has."""

import time as clock
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Message(BaseModel):
    """What every message has."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    version: Literal[1] = 1
    stream: str = ""
    """Identifies one run of the service."""
    time: float = Field(default_factory=clock.time)
    """Unix seconds."""
