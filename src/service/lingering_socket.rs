//! A TCP stream that, on shutdown, discards what the client still sends. `listener` wraps every connection in one.
//!
//! Closing a socket with unread data resets the connection. A client that is still sending a large request would then
//! never read why it was refused (RFC 9112, section 9.6).

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

/// A closing socket stops discarding input when the client has sent nothing for this long.
const LINGER_IDLE_TIMEOUT: Duration = Duration::from_secs(2);
/// The longest that a closing socket discards input.
const MAX_LINGER: Duration = Duration::from_secs(60);

/// A `TcpStream` whose shutdown waits for the client to stop sending.
pub struct LingeringSocket {
    stream: TcpStream,
    /// Once shutdown has begun: the idle timer, and the time when [`MAX_LINGER`] is over.
    closing: Option<(Pin<Box<Sleep>>, Instant)>,
}

impl LingeringSocket {
    pub fn new(stream: TcpStream) -> Self {
        Self { stream, closing: None }
    }
}

impl AsyncRead for LingeringSocket {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for LingeringSocket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(context, slices)
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let Self { stream, closing } = self.get_mut();
        if closing.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(context))?;
        }
        let (timeout, deadline) =
            closing.get_or_insert_with(|| (Box::pin(sleep(LINGER_IDLE_TIMEOUT)), Instant::now() + MAX_LINGER));
        let mut discarded = [0; 16 << 10];
        while Instant::now() < *deadline {
            let mut buffer = ReadBuf::new(&mut discarded);
            match Pin::new(&mut *stream).poll_read(context, &mut buffer) {
                Poll::Ready(Ok(())) if !buffer.filled().is_empty() => {
                    timeout.as_mut().reset(Instant::now() + LINGER_IDLE_TIMEOUT)
                }
                Poll::Ready(_) => break,
                Poll::Pending => return timeout.as_mut().poll(context).map(Ok),
            }
        }
        Poll::Ready(Ok(()))
    }
}
