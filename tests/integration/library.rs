//! The public Rust API beside the command: both give the same bytes for a database, and the same hits.

use swoop_core::{Database, DatabaseBuilder, Hsp, SearchOptions, Searcher, SequenceReader};

use crate::support::TestDir;

const COLUMNS: &str =
    "'6 qseqid sseqid slen score qstart qend sstart send length nident mismatch gaps gapopen qseq sseq'";

/// Searches through the library with the options of these flags, and prints [`COLUMNS`].
fn search(dir: &TestDir, queries: &str, database: &str, flags: &str) -> String {
    let options = flags.split("--").skip(1).fold(SearchOptions::new(), |options, flag| {
        let (name, value) = flag.trim().split_once([' ', '=']).unwrap_or((flag.trim(), "true"));
        options.set(name, value)
    });
    let queries = SequenceReader::open(dir.path(queries)).unwrap().collect::<Result<Vec<_>, _>>().unwrap();
    let searcher = Searcher::new(&Database::open(dir.path(database)).unwrap(), &options).unwrap();
    let mut table = String::new();
    for result in searcher.search(&queries).unwrap() {
        for hit in &result.hits {
            for Hsp { score, alignment, .. } in [&hit.best].into_iter().chain(&hit.secondary) {
                let a = alignment.as_ref().unwrap();
                let positions = [a.query_start, a.query_end, a.subject_start, a.subject_end];
                let numbers = [&positions[..], &[a.length, a.identities, a.mismatches, a.gaps, a.gap_opens]].concat();
                let numbers = Vec::from_iter(numbers.iter().map(u64::to_string)).join("\t");
                let query = queries[result.query].id();
                table +=
                    &format!("{query}\t{}\t{}\t{score}\t{numbers}\t{}\t{}\n", hit.id, hit.length, a.query, a.subject);
            }
        }
    }
    table
}

#[test]
fn protein_searches_give_the_hits_of_the_command() {
    let dir = TestDir::with_examples();
    for flags in ["", "--composition --evalue 1e-3", "--matrix PAM70 --top 3 --max-hsps 2", "--iterations 2 --top 5"] {
        let want = dir.run(&format!("search -q q.fa -d db.fa {flags} --outfmt {COLUMNS}"));
        assert!(!want.is_empty());
        assert_eq!(search(&dir, "q.fa", "db.fa", flags), want, "{flags}");
    }
}

#[test]
fn a_database_built_from_sequences_has_the_bytes_of_makedb() {
    let dir = TestDir::with_examples();
    dir.run("makedb db.fa -o command.swdb");
    let sequences = SequenceReader::open(dir.path("db.fa")).unwrap().map(Result::unwrap);
    DatabaseBuilder::new().sequences(sequences).write(dir.path("library.swdb")).unwrap();
    let [command, library] = ["command.swdb", "library.swdb"].map(|name| std::fs::read(dir.path(name)).unwrap());
    assert!(command == library);
}
