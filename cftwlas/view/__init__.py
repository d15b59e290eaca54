"""The live page: scene (one localizer) -> board (all of them) -> tape -> server -> app.js."""

LISTEN = "127.0.0.1:8780"
