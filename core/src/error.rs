//! The one error type of all of swoop: a message for the user, and a kind that picks the exit status or gRPC code.

use std::fmt::Display;
use std::io;

/// A result whose error is an [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of failure an [`Error`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options are wrong, contradict each other, or do not fit the database.
    Usage,
    /// A sequence, a matrix or a database is malformed.
    Input,
    /// The input is past one of swoop's stated limits.
    Limit,
    /// A request has more bytes than a server takes.
    #[doc(hidden)]
    TooLarge,
    /// A server's queue or a GPU's memory is full.
    #[doc(hidden)]
    Busy,
    /// A request's deadline has passed.
    #[doc(hidden)]
    Deadline,
    /// No database on a server, or on BLAST's search path, has the name that was given.
    #[doc(hidden)]
    NotFound,
    /// Something that the work needs is missing or has failed: a device, a server, or an unchanged database file.
    Unavailable,
    /// A file is missing, or could not be read or written.
    Io,
    /// The caller cancelled the work. An `io::Error` for a broken pipe converts to this too, since its reader has gone.
    Cancelled,
}

/// Why an operation failed. It prints as a message for the user, which names the cause and any file and line.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

#[doc(hidden)]
impl Error {
    pub fn new(kind: ErrorKind, message: impl Display) -> Self {
        Self { kind, message: message.to_string() }
    }

    pub fn usage(message: impl Display) -> Self {
        Self::new(ErrorKind::Usage, message)
    }

    pub fn input(message: impl Display) -> Self {
        Self::new(ErrorKind::Input, message)
    }

    pub fn limit(message: impl Display) -> Self {
        Self::new(ErrorKind::Limit, message)
    }

    pub fn unavailable(message: impl Display) -> Self {
        Self::new(ErrorKind::Unavailable, message)
    }

    pub fn cancelled() -> Self {
        Self::new(ErrorKind::Cancelled, "the search was cancelled")
    }

    /// The error for a bug in swoop, such as a thread that has panicked.
    pub fn internal() -> Self {
        Self::new(ErrorKind::Io, "the request failed inside swoop; this is a bug, and the server's log has the details")
    }

    /// Puts what the error is about, usually a file's name, in front of the message.
    pub fn context(self, prefix: impl Display) -> Self {
        Self::new(self.kind, format_args!("{prefix}: {}", self.message))
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        if let Some(inner) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return inner.clone();
        }
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::cancelled(),
            io::ErrorKind::InvalidData => Self::input(error),
            _ => Self::new(ErrorKind::Io, error),
        }
    }
}

/// Adds [`Error::context`] to results.
pub trait ErrorContext<T> {
    fn context(self, prefix: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> ErrorContext<T> for Result<T, E> {
    #[inline]
    fn context(self, prefix: impl Display) -> Result<T> {
        self.map_err(|error| error.into().context(prefix))
    }
}
