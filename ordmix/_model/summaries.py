"""What every object with a summary shares."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary


class Summarised(ABC):
    """Shows its summary at a prompt and in a notebook."""

    @abstractmethod
    def summary(self) -> "Summary": ...

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return str(self.summary().as_html())
