use std::path::PathBuf;

use super::output::Output;
use crate::blastdb::BlastDb;
use crate::database::{Database, Loader};
use crate::error::{Error, Result};
use crate::sequence::Alphabet;

#[derive(clap::Args)]
pub struct Arguments {
    /// A database from makedb
    db: PathBuf,
    /// Check every byte against its checksum
    #[arg(long)]
    verify: bool,
}

pub fn run(Arguments { db, verify }: Arguments) -> Result<()> {
    let may_be_blast = !db.is_file() || (BlastDb::is_file_name(&db) && !Database::is_meant(&db));
    // With an alphabet, one of either kind is found, and a name for both is no error.
    if may_be_blast && BlastDb::find(&db, Some(Alphabet::Protein))?.is_some() {
        let advice = "this is a BLAST database; `blastdbcmd -info` describes it, and `swoop makedb` converts it";
        return Err(Error::input(advice).about(db.display()));
    }
    let summary = Database::summarize(&db)?;
    let mut lines = vec![
        ("format version", summary.version.to_string()),
        ("alphabet", summary.alphabet.to_string()),
        ("records", summary.records.to_string()),
        ("residues", summary.residues.to_string()),
        ("distinct sequences", summary.subjects.to_string()),
        ("distinct residues", summary.subject_residues.to_string()),
        ("longest sequence", summary.longest.to_string()),
        ("content hash", summary.hash_text()),
    ];
    lines.extend((summary.bundles > 0).then(|| ("bundles", summary.bundles.to_string())));
    lines.extend(Some(("BLAST title", summary.origin.title)).filter(|(_, title)| !title.is_empty()));
    if verify {
        Loader::default().load(&[db])?.verify()?;
        lines.push(("checksums", "ok".to_owned()));
    }
    Output::open(None)?
        .write(|out| lines.iter().try_for_each(|(name, value)| writeln!(out, "{:20}{value}", format!("{name}:"))))
}
