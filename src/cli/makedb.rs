use std::path::PathBuf;

use swoop_core::internal::database::{Database, DatabaseInput, DatabaseWriter};
use swoop_core::internal::error::Result;
use swoop_core::internal::sequence::Alphabet;
use swoop_core::internal::staged_file::StagedFile;

use super::compression::Compression;
use super::output::protect_inputs;
use crate::signals::remove_on_signal;

#[derive(clap::Args)]
pub struct MakedbArgs {
    /// FASTA, FASTQ, GenBank, EMBL or PIR files, plain or compressed, or databases from makedb or makeblastdb; - is standard input
    #[arg(required = true)]
    input: Vec<PathBuf>,
    /// The database file, which appears whole or not at all
    #[arg(short, long, value_name = "DB")]
    out: PathBuf,
    /// [default: DNA if the letters look like it]
    #[arg(long, value_enum)]
    alphabet: Option<Alphabet>,
}

pub fn run(MakedbArgs { input, out, alphabet }: MakedbArgs) -> Result<()> {
    // A database loses nothing by being built again in its own place.
    let is_database = |path: &&PathBuf| path.is_file() && Database::read_summary(path).is_ok();
    protect_inputs(Some(&out), input.iter().filter(|path| !is_database(path)))?;
    if Compression::from_path(&out).is_some() {
        tracing::warn!("{} will not be compressed, since a database is searched in place", out.display());
    }
    let staged = StagedFile::create(&out)?;
    remove_on_signal(staged.temporary_path());
    let mut builder = DatabaseWriter::new(staged.folder(), alphabet, true);
    for path in &input {
        builder.add(DatabaseInput::open(path, alphabet)?)?;
    }
    builder.write(staged.file())?;
    staged.commit()?;
    let summary = Database::read_summary(&out)?;
    tracing::info!(
        "{}: {} {} record(s), {} residues",
        out.display(),
        summary.records,
        summary.alphabet,
        summary.residues
    );
    Ok(())
}
