//! Guards an open database against a user who writes over its file. When it is opened, the file is either copied into
//! memory, or mapped and then watched for changes.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::time::SystemTime;

use memmap2::{Mmap, MmapMut};

use crate::error::{Error, Result};

/// A mapped database file, with its size and modification time when it was mapped.
pub struct MappedFileWatch {
    file: File,
    size_and_mtime: (u64, SystemTime),
}

fn size_and_mtime(file: &File) -> Result<(u64, SystemTime)> {
    let metadata = file.metadata()?;
    Ok((metadata.len(), metadata.modified()?))
}

impl MappedFileWatch {
    pub fn check_unchanged(&self) -> Result<()> {
        let advice = "replace a database by renaming another over it, and send a server SIGHUP";
        let changed = || Error::unavailable(format!("the file has been written to since it was opened; {advice}"));
        if size_and_mtime(&self.file)? == self.size_and_mtime { Ok(()) } else { Err(changed()) }
    }
}

/// A private copy of a file of up to `max_copy_bytes`. A larger file is mapped, and comes with a watch.
pub fn copy_or_map(mut file: File, max_copy_bytes: usize) -> Result<(Mmap, Option<MappedFileWatch>)> {
    let size_and_mtime = size_and_mtime(&file)?;
    let map = super::map_file(&file)?;
    if map.len() > max_copy_bytes {
        return Ok((map, Some(MappedFileWatch { file, size_and_mtime })));
    }
    // Reading through the map would fault if the file were cut short meanwhile.
    let mut copy = MmapMut::map_anon(map.len())?;
    file.rewind()?;
    file.read_exact(&mut copy)?;
    Ok((copy.make_read_only()?, None))
}

/// The memory of the machine, or that of the container if it has less.
pub fn total_memory() -> Option<usize> {
    let read = |path| fs::read_to_string(path).ok();
    let kibibytes = read("/proc/meminfo")?.split_whitespace().nth(1)?.parse::<usize>().ok()?;
    let limits = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    Some(limits.into_iter().filter_map(|path| read(path)?.trim().parse().ok()).fold(kibibytes << 10, usize::min))
}
