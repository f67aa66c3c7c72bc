//! Maps each kind of error to the gRPC code and the HTTP status that a client gets.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use swoop_core::internal::error::{Error, ErrorKind};
use tonic::metadata::MetadataValue;
use tonic::{Code, Status};

/// Marks an INVALID_ARGUMENT that the options caused, not the sequences. The command line sets its exit status by it.
pub const BAD_USAGE_HEADER: &str = "swoop-bad-usage";

/// An error on its way to a client, as a gRPC status or an HTTP response.
pub struct ErrorReply(pub Error);

impl ErrorReply {
    fn codes(&self) -> (Code, StatusCode) {
        match self.0.kind() {
            ErrorKind::Usage | ErrorKind::Input | ErrorKind::Limit => (Code::InvalidArgument, StatusCode::BAD_REQUEST),
            ErrorKind::TooLarge => (Code::ResourceExhausted, StatusCode::PAYLOAD_TOO_LARGE),
            ErrorKind::Busy => (Code::ResourceExhausted, StatusCode::TOO_MANY_REQUESTS),
            ErrorKind::NotFound => (Code::NotFound, StatusCode::NOT_FOUND),
            ErrorKind::Unavailable => (Code::Unavailable, StatusCode::SERVICE_UNAVAILABLE),
            ErrorKind::Cancelled => (Code::Cancelled, StatusCode::SERVICE_UNAVAILABLE),
            ErrorKind::Deadline => (Code::DeadlineExceeded, StatusCode::GATEWAY_TIMEOUT),
            _ => (Code::Internal, StatusCode::INTERNAL_SERVER_ERROR),
        }
    }
}

impl From<Error> for ErrorReply {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl IntoResponse for ErrorReply {
    fn into_response(self) -> Response {
        (self.codes().1, format!("{}\n", self.0)).into_response()
    }
}

pub fn grpc_status(error: Error) -> Status {
    let reply = ErrorReply(error);
    // The message travels in a header, and stock clients accept only 8 KiB of headers.
    let mut status = Status::new(reply.codes().0, format!("{:.600}", reply.0.to_string()));
    if reply.0.kind() == ErrorKind::Usage {
        status.metadata_mut().insert(BAD_USAGE_HEADER, MetadataValue::from_static("true"));
    }
    status
}
