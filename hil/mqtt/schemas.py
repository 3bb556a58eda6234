"""JSON Schemas of the messages, made from their models."""

import json

from hil.mqtt.commands import COMMANDS
from hil.mqtt.messages import MODELS, Message, SamplesHeader
from hil.mqtt.topics import Topic


def schemas() -> dict[str, str]:
    """The text of each topic's schema. That of `samples` describes its JSON header."""
    models: dict[str, type[Message]] = {**MODELS, Topic.SAMPLES: SamplesHeader}
    found = {
        topic: model.model_json_schema(mode="serialization") for topic, model in models.items()
    }
    found[Topic.COMMAND] = COMMANDS.json_schema()
    draft = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {str(topic): json.dumps(draft | found[topic], indent=2) + "\n" for topic in Topic}
