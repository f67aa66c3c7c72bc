//! Temporary storage for `DatabaseWriter`: for residues and titles until they are sorted, and for a temporary database.

use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use memmap2::{Mmap, MmapMut};
use tempfile::{SpooledData, SpooledTempFile};

use crate::error::Result;

/// The most bytes that stay in memory. A smaller database needs no writable folder, which the engines' self-test relies
/// on.
const MAX_MEMORY_BYTES: usize = 32 << 20;

/// Bytes that are written once and then mapped. They are in memory while they are few, and else in a nameless file.
pub struct MmapSpool {
    folder: PathBuf,
    writer: BufWriter<SpooledTempFile>,
}

impl MmapSpool {
    pub fn new(folder: &Path) -> Self {
        let writer = BufWriter::with_capacity(256 << 10, SpooledTempFile::new_in(MAX_MEMORY_BYTES, folder));
        Self { folder: folder.to_owned(), writer }
    }

    pub fn into_map(mut self) -> Result<Mmap> {
        self.flush()?;
        match self.writer.into_parts().0.into_inner() {
            SpooledData::OnDisk(file) => super::map_file(&file),
            SpooledData::InMemory(bytes) => {
                let mut map = MmapMut::map_anon(bytes.get_ref().len())?;
                map.copy_from_slice(bytes.get_ref());
                Ok(map.make_read_only()?)
            }
        }
    }

    fn add_context(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("cannot write a temporary file in {}: {error}", self.folder.display()))
    }
}

impl Write for MmapSpool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.writer.write(bytes).map_err(|error| self.add_context(error))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush().map_err(|error| self.add_context(error))
    }
}

impl Seek for MmapSpool {
    fn seek(&mut self, position: SeekFrom) -> io::Result<u64> {
        self.writer.seek(position).map_err(|error| self.add_context(error))
    }
}
