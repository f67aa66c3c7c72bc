//! Reads the names of taxa from BLAST's `taxdb`, for the hits that are reported when there is no NCBI dump. A `taxdb`
//! has no tree of taxa.
//!
//! `taxdb.bti` has big-endian 32-bit numbers: a magic number, a count and four unused numbers, and then each taxon, in
//! rising order, with its offset in `taxdb.btd`. At that offset are the taxon's four names, separated by tabs.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::error::{Error, ErrorContext, Result};

const MAGIC: u32 = 0x8739;
const HEADER_BYTES: u64 = 24;
const MAX_ENTRY_BYTES: u64 = 1 << 16;

/// The two open files of a `taxdb`. Each lookup is a binary search in the index file.
pub struct Taxdb {
    /// The path of the index, `taxdb.bti`, for errors.
    path: PathBuf,
    index: File,
    text: File,
    count: u64,
}

impl Taxdb {
    pub fn exists_in(folder: &Path) -> bool {
        folder.join("taxdb.bti").is_file()
    }

    pub fn open(folder: &Path) -> Result<Self> {
        let [path, text] = ["taxdb.bti", "taxdb.btd"].map(|name| folder.join(name));
        let (index, text) = (File::open(&path).context(path.display())?, File::open(&text).context(text.display())?);
        let taxdb = Self { path, index, text, count: 0 };
        match taxdb.read_pair(0)? {
            [MAGIC, count] => Ok(Self { count: count.into(), ..taxdb }),
            _ => Err(taxdb.damaged()),
        }
    }

    fn damaged(&self) -> Error {
        Error::input("this file or taxdb.btd is cut short or damaged").context(self.path.display())
    }

    fn read_pair(&self, offset: u64) -> Result<[u32; 2]> {
        let mut bytes = [[0; 4]; 2];
        self.index.read_exact_at(bytes.as_flattened_mut(), offset).map_err(|_| self.damaged())?;
        Ok(bytes.map(u32::from_be_bytes))
    }

    /// A taxon's scientific name, common name, BLAST name and kingdom.
    pub fn lookup(&self, id: u32) -> Result<Option<[String; 4]>> {
        let (mut low, mut high) = (0, self.count);
        while low < high {
            let middle = low.midpoint(high);
            match self.read_pair(HEADER_BYTES + 8 * middle)? {
                [found, start] if found == id => return self.read_entry(middle, start.into()).map(Some),
                [found, _] if found < id => low = middle + 1,
                _ => high = middle,
            }
        }
        Ok(None)
    }

    fn read_entry(&self, index: u64, start: u64) -> Result<[String; 4]> {
        let end = match index + 1 {
            next if next < self.count => self.read_pair(HEADER_BYTES + 8 * next)?[1].into(),
            _ => self.text.metadata()?.len(),
        };
        let length =
            end.checked_sub(start).filter(|&length| length <= MAX_ENTRY_BYTES).ok_or_else(|| self.damaged())?;
        let mut bytes = vec![0; length as usize];
        self.text.read_exact_at(&mut bytes, start).map_err(|_| self.damaged())?;
        let text = String::from_utf8_lossy(&bytes);
        let mut names = text.split('\t').map(|name| if name == "-" { "" } else { name });
        Ok(std::array::from_fn(|_| names.next().unwrap_or_default().to_owned()))
    }
}
