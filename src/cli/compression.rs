//! Compresses a command's output in the format that the file's extension names. `Output` wraps its writer with this.

use std::io::{self, Write};
use std::path::Path;

/// A compressed format that swoop can write.
#[derive(Clone, Copy)]
pub enum Compression {
    Gzip,
    Zstd,
    Bzip2,
    Xz,
}

/// A writer that must be finished explicitly, since dropping it would hide a failure to write its last bytes.
pub trait FinishWrite: Write {
    fn finish(&mut self) -> io::Result<()> {
        self.flush()
    }
}

impl FinishWrite for Box<dyn Write> {}

macro_rules! impl_finish {
    ($($encoder:ty: $method:ident),*) => {$(
        impl FinishWrite for $encoder {
            fn finish(&mut self) -> io::Result<()> {
                self.$method().and_then(|()| self.get_mut().flush())
            }
        }
    )*};
}
impl_finish!(
    flate2::write::GzEncoder<Box<dyn Write>>: try_finish,
    zstd::Encoder<'static, Box<dyn Write>>: do_finish,
    bzip2::write::BzEncoder<Box<dyn Write>>: try_finish,
    liblzma::write::XzEncoder<Box<dyn Write>>: try_finish
);

impl Compression {
    pub fn from_path(path: &Path) -> Option<Self> {
        let extensions = [("gz", Self::Gzip), ("zst", Self::Zstd), ("bz2", Self::Bzip2), ("xz", Self::Xz)];
        let extension = path.extension()?;
        extensions.into_iter().find(|(known, _)| extension.eq_ignore_ascii_case(known)).map(|(_, kind)| kind)
    }

    pub fn wrap(self, writer: Box<dyn Write>) -> io::Result<Box<dyn FinishWrite>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::write::GzEncoder::new(writer, Default::default())),
            Self::Zstd => Box::new(zstd::Encoder::new(writer, 0)?),
            Self::Bzip2 => Box::new(bzip2::write::BzEncoder::new(writer, Default::default())),
            Self::Xz => Box::new(liblzma::write::XzEncoder::new(writer, 3)),
        })
    }
}
