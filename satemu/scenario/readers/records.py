"""From a file's rows to checked entries, with errors that name the line."""

import json
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from satemu.errors import ScenarioError
from satemu.scenario.messages import explain

Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], values: dict[str, Any], place: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as failure:
        key, problem = explain(model, failure)
        problem = "is missing." if problem.startswith("is missing") else problem
        raise ScenarioError(f"{place}: {key} {problem}") from None


def parse_json(path: Path, text: str) -> Any:
    """One value, or a list of the values of a file that has one on each line."""
    try:
        return json.loads(text)
    except RecursionError:
        raise ScenarioError(f"{path}: is not valid JSON: it is nested too deeply.") from None
    except json.JSONDecodeError as error:
        try:
            return [json.loads(line) for line in text.splitlines() if line.strip()]
        except (json.JSONDecodeError, RecursionError):
            raise ScenarioError(
                f"{path}: line {error.lineno}: is not valid JSON: {error.msg}."
            ) from None


def looks_like_json(text: str) -> bool:
    start = "".join(text[:2000].split())
    return start.startswith(("{", "[{", "[]", "[["))


def json_entries(value: Any) -> list[dict[str, Any]]:
    """The objects of a list, of the longest list that an object holds, or the object itself."""
    if isinstance(value, dict):
        lists = [v for v in value.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        value = max(lists, key=len, default=[value])
    return [entry if isinstance(entry, dict) else {} for entry in value]
