//! The one error type: a message for the user, and a kind that picks the exit status or RPC code.

use std::fmt::Display;
use std::io;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The options are wrong or contradict each other.
    Usage,
    /// A sequence, matrix or database is malformed.
    Input,
    /// A stated limit is passed.
    Limit,
    /// A request has more bytes than a server takes.
    TooLarge,
    /// A server's queue is full.
    Busy,
    Deadline,
    NotFound,
    /// A device or a peer is missing or has failed.
    Unavailable,
    Io,
    /// Nobody waits for the result any more.
    Cancelled,
}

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

    /// For a thread that has panicked.
    pub fn internal() -> Self {
        Self::new(ErrorKind::Io, "the request failed inside swoop; this is a bug, and the server's log has the details")
    }

    /// Puts what the error is about, usually a file, in front of the message.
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

pub trait ErrorContext<T> {
    /// [`Error::about`] for a result.
    fn context(self, prefix: impl Display) -> Result<T>;
}

impl<T, E: Into<Error>> ErrorContext<T> for Result<T, E> {
    #[inline]
    fn context(self, prefix: impl Display) -> Result<T> {
        self.map_err(|error| error.into().context(prefix))
    }
}
