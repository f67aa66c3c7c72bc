//! `swoop info`: prints the summary of a database file, and checks its checksums on request.

use std::path::PathBuf;

use swoop_core::internal::blastdb::BlastDb;
use swoop_core::internal::database::{Database, DatabaseLoader};
use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::sequence::Alphabet;

use super::output::Output;

// The arguments of `swoop info`.
#[derive(clap::Args)]
pub struct InfoArgs {
    /// A database from makedb
    db: PathBuf,
    /// Check every byte against its checksum
    #[arg(long)]
    verify: bool,
}

pub fn run(InfoArgs { db, verify }: InfoArgs) -> Result<()> {
    let may_be_blast = !db.is_file() || (BlastDb::is_alias_or_index(&db) && !Database::looks_like_database(&db));
    // Given an alphabet, `find` still finds a database of either alphabet, and accepts a name that has both.
    if may_be_blast && BlastDb::find(&db, Some(Alphabet::Protein))?.is_some() {
        let advice = "this is a BLAST database; `blastdbcmd -info` describes it, and `swoop makedb` converts it";
        return Err(Error::input(advice).context(db.display()));
    }
    let summary = Database::read_summary(&db)?;
    let mut lines = vec![
        ("format version", summary.version.to_string()),
        ("alphabet", summary.alphabet.to_string()),
        ("records", summary.records.to_string()),
        ("residues", summary.residues.to_string()),
        ("distinct sequences", summary.subjects.to_string()),
        ("distinct residues", summary.subject_residues.to_string()),
        ("longest sequence", summary.max_length.to_string()),
        ("content hash", summary.hash_hex()),
    ];
    lines.extend((summary.bundles > 0).then(|| ("bundles", summary.bundles.to_string())));
    lines.extend(Some(("BLAST title", summary.origin.title)).filter(|(_, title)| !title.is_empty()));
    if verify {
        DatabaseLoader::default().load(&[db])?.verify()?;
        lines.push(("checksums", "ok".to_owned()));
    }
    Output::open(None)?
        .write(|out| lines.iter().try_for_each(|(name, value)| writeln!(out, "{:20}{value}", format!("{name}:"))))
}
