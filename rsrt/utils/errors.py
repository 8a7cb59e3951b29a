"""Failures a user can cause and mend. Each message is one line that names the cause."""


class RsrtError(Exception):
    """Root of every error that rsrt raises on purpose."""


class UsageError(RsrtError, ValueError):
    """An argument or option is wrong."""


class SceneError(RsrtError):
    """A scene cannot be read, or does not suit the request."""


class AreaMissed(SceneError):
    """The area of interest lies outside the scene. Among many scenes, that is no failure."""


class ModelError(RsrtError):
    """A bundle or checkpoint is missing, damaged or too new, or could not be made."""


class EngineError(RsrtError):
    """An engine is unavailable or failed."""


class DatasetError(RsrtError):
    """Labelled data is missing or malformed."""


class OutputError(RsrtError):
    """A file cannot be written."""


def one_line(cause: object) -> str:
    """Another library's message, with its line breaks removed."""
    return " ".join(str(cause).split()) or type(cause).__name__
