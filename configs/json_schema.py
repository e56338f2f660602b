"""The JSON Schema of a case file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from ecofem.models.catalogue import CATALOGUE

from .schema import CaseSpec


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def path_schema(self, schema: Any) -> dict[str, Any]:
        return {"type": "string"}

    def default_schema(self, schema: Any) -> dict[str, Any]:
        """A key without a value takes its default. A section's defaults stand with its own keys."""
        made = super().default_schema(schema)
        default = made.pop("default", None)
        kinds = made["anyOf"] if list(made) == ["anyOf"] else [made]
        shown = {} if default is None or isinstance(default, dict) else {"default": default}
        return {"anyOf": [*(kind for kind in kinds if kind != {"type": "null"}), {"type": "null"}], **shown}

    def model_schema(self, schema: Any) -> dict[str, Any]:
        """A section that requires no key may be left empty."""
        made = super().model_schema(schema)
        return made if made.get("required") else made | {"type": ["object", "null"]}


def json_schema() -> dict[str, Any]:
    """It knows keys and kinds of value. Expressions and ranges are for `ecofem check`."""
    schema = CaseSpec.model_json_schema(schema_generator=_Generator)
    schema["properties"]["model"]["anyOf"][0]["enum"] = list(CATALOGUE)
    return {"$schema": _Generator.schema_dialect, **schema, "title": "An ecofem case"}
