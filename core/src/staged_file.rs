//! Output files that appear whole or not at all. Databases, and the files that commands write, are staged under a
//! temporary name and renamed once they are complete.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

use crate::error::{Error, ErrorContext, Result};

/// A file written under a temporary name beside its destination. Dropping it leaves no trace.
pub struct StagedFile {
    temporary: NamedTempFile,
    destination: PathBuf,
    commits_by_copy: bool,
}

/// The path, and what each symbolic link names in turn. The last need not exist.
fn symlink_chain(path: &Path) -> impl Iterator<Item = PathBuf> {
    // As many as Linux follows.
    std::iter::successors(Some(path.to_owned()), |link| Some(folder_of(link).join(fs::read_link(link).ok()?))).take(41)
}

/// Whether the path names one of a process's open files, as `/dev/stderr` does.
pub fn is_descriptor(path: &Path) -> bool {
    symlink_chain(path).any(|target| {
        fs::canonicalize(folder_of(&target))
            .is_ok_and(|folder| folder.starts_with("/proc") || folder == Path::new("/dev/fd"))
    })
}

impl StagedFile {
    pub fn create(path: &Path) -> Result<Self> {
        // Renaming over a symbolic link would replace the link and not what it names.
        let destination = symlink_chain(path).last().unwrap_or_default();
        let existing = fs::symlink_metadata(&destination).ok();
        if existing.as_ref().is_some_and(|metadata| !metadata.is_file()) {
            return Err(Error::input("this is not a regular file").context(path.display()));
        }
        let folder = folder_of(&destination);
        fs::metadata(folder).context(path.display())?;

        let mut builder = tempfile::Builder::new();
        builder.prefix(".swoop-").suffix(".partial");
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        let temporary = builder.tempfile_in(folder).context(path.display())?;
        if let Some(metadata) = existing {
            temporary.as_file().set_permissions(metadata.permissions()).context(path.display())?;
        }
        Ok(Self { temporary, destination, commits_by_copy: false })
    }

    /// If the destination has other hard links, makes [`Self::commit`] copy into it. A rename would leave the other
    /// links with the old content.
    pub fn keeping_hard_links(self) -> Self {
        Self { commits_by_copy: fs::metadata(&self.destination).is_ok_and(|file| file.nlink() > 1), ..self }
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    pub fn temporary_path(&self) -> &Path {
        self.temporary.path()
    }

    pub fn folder(&self) -> &Path {
        folder_of(&self.destination)
    }

    /// Syncs the file to disk, and puts it in place of the destination.
    pub fn commit(self) -> Result<()> {
        let name = self.destination.display();
        self.temporary.as_file().sync_all().context(&name)?;
        let copy = |temporary: NamedTempFile| {
            io::copy(&mut temporary.reopen()?, &mut File::create(&self.destination)?).map(drop)
        };
        if self.commits_by_copy {
            return copy(self.temporary).context(&name);
        }
        match self.temporary.persist(&self.destination) {
            // The destination is a mount point, such as a file bound into a container, and cannot be renamed over.
            Err(failed) if failed.error.kind() == io::ErrorKind::ResourceBusy => copy(failed.file),
            result => result.map(drop).map_err(|failed| failed.error),
        }
        .context(&name)
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Fails if the output is the same file as one of the inputs.
pub fn protect_inputs(output: Option<&Path>, inputs: impl IntoIterator<Item: AsRef<Path>>) -> Result<()> {
    let identity =
        |path: &Path| fs::metadata(path).ok().filter(fs::Metadata::is_file).map(|file| (file.dev(), file.ino()));
    let Some(output) = output.and_then(identity) else {
        return Ok(());
    };
    match inputs.into_iter().find(|input| identity(input.as_ref()) == Some(output)) {
        Some(input) => Err(Error::usage(format!("{} is both an input and the output", input.as_ref().display()))),
        None => Ok(()),
    }
}
