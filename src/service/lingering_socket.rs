//! A socket that closes gently.
//!
//! Closing one with unread data resets the connection. A client that is still sending a large request would then never read
//! why it was refused (RFC 9112, section 9.6).

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep, sleep};

/// What still comes is thrown away until the client closes, pauses for the first, or has gone on for the second.
const LINGER_IDLE_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_LINGER: Duration = Duration::from_secs(60);

pub struct LingeringSocket {
    stream: TcpStream,
    /// Once it is closing: the next timeout, and the last.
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
