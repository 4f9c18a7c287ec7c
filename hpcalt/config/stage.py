"""The part of a config that one stage may see."""

from dataclasses import dataclass, fields
from typing import Self

from hpcalt.config.model import Config


@dataclass(frozen=True)
class StageSettings:
    """A subclass names, as its fields, the sections of the config that a stage uses.

    The stage is given this instead of the config, and its digest is made from this. So a setting
    that the stage can read cannot be missing from its digest.
    """

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(**{field.name: getattr(config, field.name) for field in fields(cls)})
