//! Holds back report text until the header that must precede it is known: SAM's records, and the rows of format 7.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use crate::error::Error;
use crate::threads::ReserveBytesFn;

const MAX_IN_MEMORY: usize = 4 << 20;

/// A buffer of text. It starts in memory, and past `MAX_IN_MEMORY` bytes continues in an unnamed temporary file. If no
/// such file can be made, it all stays in memory.
#[derive(Default)]
pub struct OutputSpool {
    buffer: Vec<u8>,
    overflow: Option<BufWriter<File>>,
    /// If set, this is asked before the buffer in memory grows.
    pub allowance: Option<ReserveBytesFn>,
}

fn temp_file_error(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::other(
        Error::from(error).context(format_args!("cannot write a temporary file in {} (TMPDIR)", folder.display())),
    )
}

impl OutputSpool {
    /// Moves all the text to `out`, and leaves the spool empty.
    pub fn drain_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.buffer)?;
        self.buffer.clear();
        let Some(overflow) = self.overflow.take() else { return Ok(()) };
        let mut file = overflow.into_inner().map_err(|error| temp_file_error(error.into_error()))?;
        file.rewind()?;
        io::copy(&mut file, out).map(drop)
    }
}

impl Write for OutputSpool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (wanted, capacity) = (self.buffer.len() + bytes.len(), self.buffer.capacity());
        if self.overflow.is_none() && wanted > capacity {
            self.overflow = (wanted > MAX_IN_MEMORY).then(|| tempfile::tempfile().ok().map(BufWriter::new)).flatten();
            if self.overflow.is_none() {
                let growth = wanted.max(capacity + capacity / 2) - capacity;
                let explain = |error: Error| match wanted > MAX_IN_MEMORY {
                    true => error.context("there is no writable TMPDIR, so the results must wait in memory"),
                    false => error,
                };
                self.allowance
                    .as_ref()
                    .map_or(Ok(()), |allowance| allowance(growth))
                    .map_err(explain)
                    .map_err(io::Error::other)?;
                self.buffer.reserve_exact(capacity + growth - self.buffer.len());
            }
        }
        match &mut self.overflow {
            Some(file) => file.write(bytes).map_err(temp_file_error),
            None => self.buffer.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
