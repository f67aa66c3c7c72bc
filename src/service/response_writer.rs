//! Carries an HTTP response body, a chunk at a time, from the thread on which `http_search` writes it to the client.
//!
//! The response's head (its status and headers) carries the warnings, so the body may be buffered to delay the head.

use std::io::{self, Write};

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::{ReserveBytesFn, SearchControl};
use swoop_core::internal::warning::Warning;
use tokio::sync::{mpsc, oneshot};

const CHUNK_BYTES: usize = 64 << 10;
/// The most bytes that [`ResponseBuffering::BestEffort`] holds back.
const MAX_BUFFERED: usize = 64 << 20;
/// The most bytes that [`ResponseBuffering::Whole`] holds back.
const MAX_WHOLE_BODY: usize = 256 << 20;

/// How much of the body is written before the head of the response is sent.
#[derive(Clone, Copy, PartialEq)]
pub enum ResponseBuffering {
    /// Only the first chunk, or up to the first flush.
    Off,
    /// All of it, as far as [`MAX_BUFFERED`] and the memory budget allow, so that late warnings reach the head.
    BestEffort,
    /// All of it, or else the request fails, so that the client never sees a partial body.
    Whole,
}

/// The warnings, the chunks that were buffered, and whether those chunks are the whole body.
type ResponseHead = (Vec<Warning>, Vec<Bytes>, bool);

/// A blocking writer whose bytes become the body of an HTTP response.
pub struct ResponseWriter {
    /// The warnings for the head. Any that are added after the head has been sent are lost.
    pub warnings: Vec<Warning>,
    buffering: ResponseBuffering,
    allowance: ReserveBytesFn,
    /// The chunk that is being filled.
    buffer: Vec<u8>,
    /// The chunks that wait for the head.
    buffered: Vec<Bytes>,
    /// `None` once the head has been sent.
    head: Option<oneshot::Sender<Result<ResponseHead>>>,
    /// The chunks after the head. The last message is an error or `None`, unless the writing thread has panicked.
    chunks: mpsc::Sender<Result<Option<Bytes>>>,
}

/// Stops the work when the client has gone.
struct CancelOnDrop(SearchControl);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Runs `write` on a new thread. Once the head can be sent, returns the warnings, the body's length if it is known, and
/// the body. A later failure breaks the body off.
pub async fn spawn_writer(
    buffering: ResponseBuffering,
    allowance: ReserveBytesFn,
    control: SearchControl,
    write: impl FnOnce(&mut ResponseWriter) -> Result<()> + Send + 'static,
) -> Result<(Vec<Warning>, Option<usize>, Body)> {
    let (head, head_receiver) = oneshot::channel();
    let (chunks, rest) = mpsc::channel(1);
    let cancel_on_drop = CancelOnDrop(control);
    let span = tracing::Span::current();
    let mut writer = ResponseWriter {
        warnings: Vec::new(),
        buffering,
        allowance,
        buffer: Vec::new(),
        buffered: Vec::new(),
        head: Some(head),
        chunks,
    };
    std::thread::Builder::new().name("answer".to_owned()).spawn(move || {
        let result = span.in_scope(|| write(&mut writer).and_then(|()| writer.emit_chunk(writer.buffering)));
        writer.finish(result)
    })?;
    let (warnings, buffered, is_whole) = head_receiver.await.map_err(|_| Error::internal())??;
    let next = async |state: Option<(mpsc::Receiver<_>, CancelOnDrop)>| {
        let (mut rest, cancel_on_drop) = state?;
        let chunk: Result<Bytes> = rest.recv().await.unwrap_or(Err(Error::internal())).transpose()?;
        let state = chunk.is_ok().then_some((rest, cancel_on_drop));
        Some((chunk, state))
    };
    let length = buffered.iter().map(Bytes::len).sum::<usize>();
    let chunks =
        stream::iter(buffered).map(Ok).chain(stream::unfold((!is_whole).then_some((rest, cancel_on_drop)), next));
    Ok((warnings, is_whole.then_some(length), Body::from_stream(chunks)))
}

impl ResponseWriter {
    fn emit_chunk(&mut self, buffering: ResponseBuffering) -> Result<()> {
        let chunk = Bytes::from(std::mem::take(&mut self.buffer));
        if self.head.is_none() {
            return if chunk.is_empty() {
                Ok(())
            } else {
                self.chunks.blocking_send(Ok(Some(chunk))).map_err(|_| Error::cancelled())
            };
        }
        let size = self.buffered.len() * CHUNK_BYTES;
        let reserve = || (self.allowance)(chunk.len());
        let keeps_buffering = match buffering {
            ResponseBuffering::Off => false,
            ResponseBuffering::BestEffort => size < MAX_BUFFERED && reserve().is_ok(),
            ResponseBuffering::Whole if size < MAX_WHOLE_BODY => reserve().map(|()| true)?,
            ResponseBuffering::Whole => {
                return Err(Error::unavailable(format!("a response of over {MAX_WHOLE_BODY} bytes needs HTTP/1.1")));
            }
        };
        self.buffered.push(chunk);
        if let Some(head) = self.head.take_if(|_| !keeps_buffering) {
            head.send(Ok((std::mem::take(&mut self.warnings), std::mem::take(&mut self.buffered), false))).ok();
        }
        Ok(())
    }

    fn finish(self, result: Result<()>) {
        let Self { warnings, allowance, buffered, head, chunks, .. } = self;
        // The allowance holds the request's queue permit and memory, which must be free before the client sees the end.
        drop(allowance);
        match head {
            Some(head) => drop(head.send(result.map(|()| (warnings, buffered, true)))),
            None => drop(chunks.blocking_send(result.map(|()| None))),
        }
    }
}

impl Write for ResponseWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == CHUNK_BYTES {
            self.emit_chunk(self.buffering).map_err(io::Error::other)?;
        }
        self.buffer.write(&bytes[..bytes.len().min(CHUNK_BYTES - self.buffer.len())])
    }

    /// Does nothing while the body is being buffered.
    fn flush(&mut self) -> io::Result<()> {
        if self.head.is_some() && self.buffering != ResponseBuffering::Off {
            Ok(())
        } else {
            self.emit_chunk(self.buffering).map_err(io::Error::other)
        }
    }
}
