//! An HTTP answer on its way from the thread that writes it to its client, a chunk at a time.

use std::io::{self, Write};

use axum::body::{Body, Bytes};
use futures_util::{StreamExt, stream};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::threads::{ByteAllowance, SearchControl};
use swoop_core::internal::warning::Warning;
use tokio::sync::{mpsc, oneshot};

const CHUNK_BYTES: usize = 64 << 10;
/// The most that is held so that a warning may still reach the head, and so that a client sees only a whole answer.
const MAX_BUFFERED: usize = 64 << 20;
const MAX_WHOLE_BODY: usize = 256 << 20;

/// How long the head of the response waits.
#[derive(Clone, Copy, PartialEq)]
pub enum Buffering {
    /// For the first chunk or flush.
    Off,
    /// For the end, as far as memory allows.
    BestEffort,
    Whole,
}

/// The warnings, the chunks that were held, and whether those are all.
type ResponseHead = (Vec<Warning>, Vec<Bytes>, bool);

pub struct ResponseWriter {
    /// Those that come after the head has gone are lost.
    pub warnings: Vec<Warning>,
    buffering: Buffering,
    allowance: ByteAllowance,
    buffer: Vec<u8>,
    buffered: Vec<Bytes>,
    head: Option<oneshot::Sender<Result<ResponseHead>>>,
    /// The last is an error or `None`. If it is not, the thread has panicked.
    chunks: mpsc::Sender<Result<Option<Bytes>>>,
}

/// Stops the work when the client has gone.
struct CancelOnDrop(SearchControl);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

/// Has a thread write an answer, and gives its warnings, its length if that is known, and its body, once its head is due. A later failure breaks the body off.
pub async fn spawn_writer(
    buffering: Buffering,
    allowance: ByteAllowance,
    control: SearchControl,
    write: impl FnOnce(&mut ResponseWriter) -> Result<()> + Send + 'static,
) -> Result<(Vec<Warning>, Option<usize>, Body)> {
    let ((head, head_receiver), (chunks, rest), cancel_on_drop) =
        (oneshot::channel(), mpsc::channel(1), CancelOnDrop(control));
    let (warnings, buffer, buffered, span) = (Vec::new(), Vec::new(), Vec::new(), tracing::Span::current());
    let mut writer = ResponseWriter { warnings, buffering, allowance, buffer, buffered, head: Some(head), chunks };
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
    fn emit_chunk(&mut self, buffering: Buffering) -> Result<()> {
        let chunk = Bytes::from(std::mem::take(&mut self.buffer));
        if self.head.is_none() {
            return if chunk.is_empty() {
                Ok(())
            } else {
                self.chunks.blocking_send(Ok(Some(chunk))).map_err(|_| Error::cancelled())
            };
        }
        let (size, reserve) = (self.buffered.len() * CHUNK_BYTES, || (self.allowance)(chunk.len()));
        let keeps_buffering = match buffering {
            Buffering::Off => false,
            Buffering::BestEffort => size < MAX_BUFFERED && reserve().is_ok(),
            Buffering::Whole if size < MAX_WHOLE_BODY => reserve().map(|()| true)?,
            Buffering::Whole => {
                return Err(Error::unavailable(format!("an answer of over {MAX_WHOLE_BODY} bytes needs HTTP/1.1")));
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
        // By the time that the client sees the end, its place must be free.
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

    /// What is held stays so.
    fn flush(&mut self) -> io::Result<()> {
        if self.head.is_some() && self.buffering != Buffering::Off {
            Ok(())
        } else {
            self.emit_chunk(self.buffering).map_err(io::Error::other)
        }
    }
}
