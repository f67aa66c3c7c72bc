//! The file or stream that a command writes its results to, and the progress bar on standard error.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use swoop_core::internal::error::{ErrorContext, Result};
use swoop_core::internal::staged_file::{StagedFile, is_descriptor};
use swoop_core::internal::threads::SearchControl;

use super::compression::{Compression, FinishWrite};
use crate::signals::remove_on_signal;

const BAR_STEPS: u64 = 10_000;

/// A buffered destination for results. A regular file is normally staged: written under a temporary name, and renamed
/// into place by [`Output::finish`].
pub struct Output {
    /// The destination's name in error messages.
    name: String,
    writer: BufWriter<Box<dyn FinishWrite>>,
    /// Whether every write is flushed, as it is unless the output is staged or compressed.
    flushes_each_write: bool,
    staged: Option<StagedFile>,
    bar: ProgressBar,
    /// Whether the results may go to the terminal, so that the bar must be hidden during each write.
    shares_terminal: bool,
}

impl Output {
    /// Opens `path`, or standard output for `None` or `-`. The file's extension chooses a compression.
    pub fn open(path: Option<&Path>) -> Result<Self> {
        Self::new(path, true, path.and_then(Compression::from_path))
    }

    /// Like [`Self::open`], but never compresses, whatever the extension.
    pub fn binary(path: Option<&Path>) -> Result<Self> {
        Self::new(path, true, None)
    }

    /// Writes into the file itself, without staging or compression. BLAST does so, and its caller may hold the file
    /// open.
    pub fn in_place(path: Option<&Path>) -> Result<Self> {
        Self::new(path, false, None)
    }

    fn new(path: Option<&Path>, is_staged: bool, compression: Option<Compression>) -> Result<Self> {
        let path = path.filter(|&path| path != Path::new("-"));
        let name = path.map_or("standard output".to_owned(), |path| path.display().to_string());
        let (writer, staged): (Box<dyn Write>, _) = match path {
            None => (Box::new(io::stdout()), None),
            // A pipe or a device cannot be renamed into place, nor can a descriptor such as `/dev/fd/3`.
            Some(path) if is_descriptor(path) || fs::metadata(path).is_ok_and(|found| !found.is_file()) => {
                let file = standard_stream(path).map_or_else(|| File::options().append(true).open(path), Ok);
                (Box::new(file.context(&name)?), None)
            }
            Some(path) if !is_staged => (Box::new(File::create(path).context(&name)?), None),
            Some(path) => {
                let staged = StagedFile::create(path)?.keeping_hard_links();
                remove_on_signal(staged.temporary_path());
                (Box::new(staged.file().try_clone()?), Some(staged))
            }
        };
        let shares_terminal = staged.is_none() && io::stdout().is_terminal();
        let flushes_each_write = staged.is_none() && compression.is_none();
        let writer = match compression {
            Some(compression) => compression.wrap(writer).context(&name)?,
            None => Box::new(writer),
        };
        Ok(Self {
            name,
            flushes_each_write,
            writer: BufWriter::with_capacity(64 << 10, writer),
            staged,
            bar: ProgressBar::hidden(),
            shares_terminal,
        })
    }

    /// Draws the work's progress, if standard error is a terminal.
    pub fn show_progress(&mut self, control: &SearchControl, quiet: bool) {
        if quiet || !io::stderr().is_terminal() {
            return;
        }
        let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {elapsed}, {eta} left");
        self.bar = ProgressBar::new(BAR_STEPS).with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        let (bar, control) = (self.bar.clone(), control.clone());
        std::thread::spawn(move || {
            loop {
                std::thread::sleep(Duration::from_millis(200));
                if bar.is_finished() {
                    break;
                }
                bar.set_position((control.fraction_done() * BAR_STEPS as f64) as u64);
            }
        });
    }

    /// Calls `write` on the output. A pipe gets uncompressed bytes at once, so that its reader can start work or exit.
    pub fn write(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        let write = || {
            write(&mut self.writer).and_then(|()| if self.flushes_each_write { self.writer.flush() } else { Ok(()) })
        };
        if self.shares_terminal { self.bar.suspend(write) } else { write() }.context(&self.name)
    }

    /// Writes the last bytes, and renames a staged file into place.
    pub fn finish(mut self) -> Result<()> {
        self.writer.flush().and_then(|()| self.writer.get_mut().finish()).context(&self.name)?;
        self.staged.take().map_or(Ok(()), StagedFile::commit)
    }
}

impl Drop for Output {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// A duplicate of standard output or error, if `path` leads to the regular file behind that stream. Opened anew, the
/// file would have a separate offset, and other writers of the stream would overwrite our bytes.
fn standard_stream(path: &Path) -> Option<File> {
    let wanted = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    let streams = [io::stdout().as_fd().try_clone_to_owned(), io::stderr().as_fd().try_clone_to_owned()];
    let is_wanted =
        |file: &File| file.metadata().is_ok_and(|found| (found.dev(), found.ino()) == (wanted.dev(), wanted.ino()));
    streams.into_iter().flatten().map(File::from).find(is_wanted)
}
