"""The errors that users are meant to read, each with its exit status."""


class HpcaltError(Exception):
    """A failure whose message names the cause and the remedy, so no traceback is shown."""

    exit_status = 1


class InputError(HpcaltError, ValueError):
    """Bad usage, configuration or input."""

    exit_status = 2


class UnreadableFileError(InputError):
    """A data file that is empty, truncated, corrupt or of no known format."""

    def __init__(self, path: object, reason: str) -> None:
        super().__init__(path, reason)
        self.path = str(path)
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.path}: {self.reason}"


class StoppedError(HpcaltError):
    """The job was asked to stop and did so cleanly; the same command resumes it."""

    exit_status = 75


class FileSystemError(StoppedError):
    """The file system kept failing on a file that may well be sound, so the job stopped."""
