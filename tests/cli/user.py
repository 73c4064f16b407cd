"""Using the app's controls without a browser."""

import time
from functools import partial
from pathlib import Path

from ordmix._cli.app.drawing import Drawer
from ordmix._cli.app.workspace import Workspace


class User:
    def __init__(self, folder):
        folder.mkdir()
        self.workspace = Workspace(folder)

    def wait(self):
        while self.workspace.worker.titles or self.workspace.run:
            time.sleep(0.002)
            self.workspace.look_at_the_run()
        return " ".join(note.text for note in self.workspace.notices)

    def drop(self, path):
        self.workspace.notices = []
        opening = partial(self.workspace.open, Path(path).resolve())
        self.workspace.worker.add("Reading the file", opening)
        return self.wait()

    def give(self, frame):
        frame.to_csv("data.csv", index=False)
        said = self.drop("data.csv")
        assert not any(note.stops for note in self.workspace.notices)
        return said

    def do(self, do, *columns, **fields):
        workspace = self.workspace
        shown = {
            "file": workspace.state.table.id,
            "result": workspace.result and workspace.result.id,
        }
        with workspace.lock:
            workspace.act("tab", {"do": do, "columns": columns, **shown, **fields})
        return self.wait()

    def set(self, **values):
        for name, value in values.items():
            assert not self.do("set", name=name, value=value)

    def fetch(self, name):
        self.do("download", name=name)
        return Path(self.workspace.downloads["tab"].pop()).rename(name)

    def sees(self, *regions):
        drawn = Drawer(self.workspace.state.table).regions(self.workspace)
        return " ".join(html for name, html in drawn.items() if name.startswith(regions))

    @property
    def choices(self):
        return self.workspace.state.choices
