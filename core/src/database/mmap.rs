//! How a database file is held, given that someone may write over it.

use std::fs::{self, File};
use std::io::{Read, Seek};
use std::time::SystemTime;

use memmap2::{Mmap, MmapMut};

use crate::error::{Error, Result};

/// The file of a database that is mapped, as it was then.
pub struct FileWatch {
    file: File,
    size_and_mtime: (u64, SystemTime),
}

fn size_and_mtime(file: &File) -> Result<(u64, SystemTime)> {
    let metadata = file.metadata()?;
    Ok((metadata.len(), metadata.modified()?))
}

impl FileWatch {
    pub fn check_unchanged(&self) -> Result<()> {
        let cure = "replace a database by renaming another over it, and send a server SIGHUP";
        let changed = || Error::unavailable(format!("the file has been written to since it was opened; {cure}"));
        if size_and_mtime(&self.file)? == self.size_and_mtime { Ok(()) } else { Err(changed()) }
    }
}

/// A private copy of a file of up to `copy_up_to` bytes, and otherwise a map of the file itself.
pub fn copy_or_map(mut file: File, max_copy_bytes: usize) -> Result<(Mmap, Option<FileWatch>)> {
    let (size_and_mtime, map) = (size_and_mtime(&file)?, super::map_file(&file)?);
    if map.len() > max_copy_bytes {
        return Ok((map, Some(FileWatch { file, size_and_mtime })));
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
