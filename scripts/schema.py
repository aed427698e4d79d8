"""Print the messages' JSON Schema: `python scripts/schema.py > docs/messages.schema.json`."""

import json
from typing import Annotated, Any

from pydantic import Field, TypeAdapter
from pydantic.json_schema import GenerateJsonSchema

from bci_online.messages import Message


class _AsSent(GenerateJsonSchema):
    """Describes messages as they are on the wire, where every field is present."""

    def field_is_required(self, field: Any, total: bool) -> bool:
        return True  # a default is sent too

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def message_schema() -> dict[str, Any]:
    adapter: TypeAdapter[Message] = TypeAdapter(Annotated[Message, Field(discriminator="topic")])
    schema = adapter.json_schema(mode="serialization", schema_generator=_AsSent)
    del schema["discriminator"]  # OpenAPI's word, which strict validators refuse
    return {"$schema": _AsSent.schema_dialect, "title": "bci-online message", **schema}


if __name__ == "__main__":
    print(json.dumps(message_schema(), indent=2))
