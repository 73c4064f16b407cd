"""The steps of the work, which Undo and Redo go through."""

from ordmix._cli.app.table import State

_MOST_TABLES = 3  # that are kept in memory to go back to


class History:
    def __init__(self) -> None:
        self._steps: list[State] = []
        self._place = -1

    @property
    def present(self) -> State | None:
        return self._steps[self._place] if self._steps else None

    def can_move(self, by: int) -> bool:
        return 0 <= self._place + by < len(self._steps)

    def move(self, by: int) -> None:
        if self.can_move(by):
            self._place += by

    def add(self, state: State) -> None:
        """Add a step in place of any that were undone, unless it changes nothing."""
        if state == self.present:
            return
        steps = [*self._steps[: self._place + 1], state]
        latest = list(dict.fromkeys(step.table for step in reversed(steps)))[:_MOST_TABLES]
        self._steps = [step for step in steps if step.table in latest]
        self._place = len(self._steps) - 1

    def amend(self, state: State) -> None:
        """Replace the present step, which could not be carried out as it was."""
        self._steps[self._place] = state
