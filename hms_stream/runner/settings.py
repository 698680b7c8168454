"""What a run learns and how. It is saved with the state, and binds every later run on it."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self
from zoneinfo import ZoneInfo

from hms_stream.core.options import MAX_WIDTH, Options, whole_number
from hms_stream.errors import HMSError

MAX_KEYS = 10_000
DATE_ORDERS = ("dmy", "mdy")


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The flags that overrule how the time is found and read."""

    columns: tuple[str, ...] = ()
    off: bool = False
    zone: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(self.columns))
        if self.columns and self.off:
            raise HMSError("Give --time or --no-time, not both.")
        if len(self.columns) > 2:
            raise HMSError("--time takes one column, or two: the date's and then the clock's.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise HMSError(f"--date-order must be dmy or mdy, not {self.date_order!r:.60}.")
        try:
            if self.zone is not None:
                ZoneInfo(self.zone)
        except (ValueError, LookupError, OSError):
            raise HMSError(
                f"--timezone: there is no zone {self.zone!r:.60}. Give one such as Europe/Berlin."
            ) from None


@dataclass(frozen=True, kw_only=True)
class Settings:
    target: str
    features: tuple[str, ...] | None = None  # None: the default rule picks them
    ignore: tuple[str, ...] = ()
    key: str | None = None
    key_from_message: bool = False
    max_keys: int = MAX_KEYS
    timing: Timing = field(default_factory=Timing)
    options: Options = field(default_factory=lambda: Options(seed=0))

    def __post_init__(self) -> None:
        # Sorted, because the order in which columns are named changes no model.
        object.__setattr__(self, "ignore", tuple(sorted(set(self.ignore))))
        if self.features is not None:
            object.__setattr__(self, "features", tuple(sorted(set(self.features))))
        object.__setattr__(self, "max_keys", whole_number("--max-keys", self.max_keys, 1))

        if self.key is not None and self.key_from_message:
            raise HMSError("Give --key or --key-from-message, not both.")
        if self.target == self.key or self.target in self.ignore:
            raise HMSError(f"The target {self.target!r} cannot also be the key, or be ignored.")
        if {self.target, self.key} & set(self.timing.columns):
            raise HMSError("--time cannot name the target or the key.")
        if len(self.features or ()) > MAX_WIDTH:
            raise HMSError(f"--features names more than the limit of {MAX_WIDTH:,} columns.")
        for name in self.features or ():
            if name in (self.target, self.key, *self.ignore):
                raise HMSError(
                    f"{name!r} cannot be a feature and also be the target, the key or ignored. "
                    "Take it out of --features."
                )

    @property
    def keyed(self) -> bool:
        return self.key is not None or self.key_from_message

    def differences(self, saved: "Settings") -> list[str]:
        """What keeps a run with these settings from going on with state that has `saved`."""
        ours, theirs = self._binding(), saved._binding()
        return [
            f"--{name.replace('_', '-')} was {_shown(theirs[name])}, and is now {_shown(value)}"
            for name, value in ours.items()
            if value != theirs[name]
        ]

    def _binding(self) -> dict[str, Any]:
        values = asdict(self)
        del values["max_keys"]  # raising it is the way on when keys are refused
        del values["timing"]  # a later run may have to settle what an earlier one left in doubt
        options = values.pop("options")
        return values | options

    @classmethod
    def from_dict(cls, saved: dict[str, Any]) -> Self:
        values: dict[str, Any] = saved | {"options": Options(**saved["options"])}
        values["timing"] = Timing(**saved.get("timing", {}))
        return cls(**values)


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    if value is None or value == ():
        return "not given"
    return repr(",".join(value) if isinstance(value, tuple) else value)
