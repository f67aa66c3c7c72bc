//! Text that must wait for what goes before it: in memory while it is short or if no folder is writable, else in a nameless file.

use std::fs::File;
use std::io::{self, BufWriter, Seek, Write};

use crate::error::Error;
use crate::threads::ByteAllowance;

const MAX_IN_MEMORY: usize = 4 << 20;

#[derive(Default)]
pub struct OutputSpool {
    buffer: Vec<u8>,
    overflow: Option<BufWriter<File>>,
    pub allowance: Option<ByteAllowance>,
}

fn temp_file_error(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::other(
        Error::from(error).context(format_args!("cannot write a temporary file in {} (TMPDIR)", folder.display())),
    )
}

impl OutputSpool {
    /// Leaves it empty.
    pub fn drain_to(&mut self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.buffer)?;
        self.buffer.clear();
        let Some(rest) = self.overflow.take() else { return Ok(()) };
        let mut file = rest.into_inner().map_err(|error| temp_file_error(error.into_error()))?;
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
                let more = wanted.max(capacity + capacity / 2) - capacity;
                let why = |error: Error| match wanted > MAX_IN_MEMORY {
                    true => error.context("there is no writable TMPDIR, so the answer must wait in memory"),
                    false => error,
                };
                self.allowance
                    .as_ref()
                    .map_or(Ok(()), |allowance| allowance(more))
                    .map_err(why)
                    .map_err(io::Error::other)?;
                self.buffer.reserve_exact(capacity + more - self.buffer.len());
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
