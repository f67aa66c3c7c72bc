//! Searches a database from Rust, through the public API of `swoop-core`, and prints each query's best hits.
//!
//! ```sh
//! cargo run --release --example search -- examples/data/queries.fa examples/data/proteins.fa
//! ```

use std::error::Error;
use std::io::Write;
use std::process::ExitCode;

use swoop_core::{Database, SearchOptions, Searcher, SequenceReader};

fn search(queries: &str, database: &str) -> Result<(), Box<dyn Error>> {
    let mut reader = SequenceReader::open(queries)?;
    let queries = reader.by_ref().collect::<Result<Vec<_>, _>>()?;
    let database = Database::open(database)?;
    reader.warnings().iter().chain(database.warnings()).for_each(|warning| eprintln!("warning: {warning}"));

    let searcher = Searcher::new(&database, &SearchOptions::new().top(3).evalue(1e-3).composition(true))?;
    let mut out = std::io::stdout().lock();
    searcher.search_each(&queries, |result| {
        result.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
        for hit in result.hits {
            let (Some(alignment), Some(evalue)) = (hit.best.alignment, hit.best.evalue) else { continue };
            let identity = 100.0 * alignment.identities as f64 / alignment.length as f64;
            writeln!(
                out,
                "{}\t{}\t{}\t{identity:.1}\t{evalue:.1e}",
                queries[result.query].id(),
                hit.id,
                hit.best.score
            )?;
        }
        Ok(())
    })
}

fn main() -> ExitCode {
    let outcome = match &Vec::from_iter(std::env::args().skip(1))[..] {
        [queries, database] => search(queries, database),
        _ => Err("give a file of queries, and a database".into()),
    };
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
