"""Tables of keys, as specs and options are, and the errors that they give."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Annotated, Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from jaxsynth._runtime.errors import InputError, suggestion

Count = Annotated[int, Field(ge=1, le=1_000_000, strict=True)]
Real = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(gt=0, strict=True)]
Whole = Annotated[int, Field(ge=0, le=1_000_000, strict=True)]
Level = Annotated[float, Field(lt=0, ge=-200, strict=True)]
T = TypeVar("T", bound=BaseModel)
V = TypeVar("V")


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True, defer_build=True)


def key(default: Any, description: str, **rules: Any) -> Any:
    return Field(default, description=description, **rules)


def validated(model: type[T], data: object) -> T:
    """`data` as a `model`, or one error that names the first bad key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = error.errors()
    # A misspelt key also leaves its right spelling missing, and the misspelling says more.
    problem = min(problems, key=lambda p: (p["type"] != "extra_forbidden", -len(p["loc"])))
    path, table = _path(model, problem["loc"], problem["type"] == "extra_forbidden")
    if problem["type"] == "extra_forbidden":
        hint = suggestion(str(problem["loc"][-1]), table.model_fields)
        raise InputError(f"{path} is not a known key. {hint}")
    if problem["type"] == "missing":
        about = table.model_fields[path.rpartition(".")[2]].description or ""
        raise InputError(f"{path} is missing. Add it. {about}".strip())
    if problem["type"] in ("union_tag_invalid", "union_tag_not_found"):
        kinds = [tag.strip("' ") for tag in problem["ctx"].get("expected_tags", "").split(",")]
        tag = problem["ctx"].get("tag")
        if tag is None:
            raise InputError(f'{path}.kind is missing. Add it, for instance kind = "linear".')
        raise InputError(f"{path}.kind is {tag!r}. {suggestion(tag, kinds)}")
    wanted = problem["msg"].replace("Input should be", "Give").replace("Value error, ", "")
    wanted = wanted.replace("Give greater", "Give a value greater").replace(
        "Give less", "Give a value less"
    )
    if problem["type"] in ("model_type", "model_attributes_type"):
        wanted = "Give a table of keys"
    if problem["type"] == "list_type" and isinstance(problem["input"], dict):
        raise InputError(f"{path} is one table. Write [[{path}]], with double brackets.")
    raise InputError(f"{path} is {repr(problem['input'])[:60]}. {wanted.rstrip('.')}.")


def _tables(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for part in get_args(annotation) for table in _tables(part)]


def _path(
    model: type[BaseModel], location: tuple[int | str, ...], unknown: bool
) -> tuple[str, type[BaseModel]]:
    """A location as a user writes it, without the names of unions' branches, and its table."""
    path, tables, owner = "", [model], model
    for number, part in enumerate(location):
        kinds = [
            t
            for t in tables
            if "kind" in t.model_fields and part in get_args(t.model_fields["kind"].annotation)
        ]
        if isinstance(part, int):
            path += f"[{part}]"
        elif unknown and number == len(location) - 1:
            path, owner = f"{path}.{part}", tables[0]
        elif kinds and len(tables) > 1:
            tables = kinds
        elif tables and part in tables[0].model_fields:
            path, owner = f"{path}.{part}", tables[0]
            tables = _tables(owner.model_fields[part].annotation)
    return path.lstrip("."), owner


def listed(package: str, place: str) -> Any:
    """What a row of a table points to, as "module:NAME" within `package`."""
    module, _, name = place.partition(":")
    return getattr(import_module(f"{package}.{module}"), name)


class Listed(Mapping[str, V]):
    """What is `listed` under each name, imported when it is first asked for."""

    def __init__(self, package: str, places: Mapping[str, str]) -> None:
        self._package, self._places = package, places

    def __getitem__(self, name: str) -> V:
        return listed(self._package, self._places[name])

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


Numbers = list[Real]
Rows = list[Numbers]
