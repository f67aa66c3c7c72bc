//! The public API, used as another program would use it. What passes here must pass in every later release.

use std::io::Write;

use bio::alignment::pairwise::Aligner;
use swoop_core::{
    AlignOptions, Alphabet, CancelToken, Database, DatabaseBuilder, Error, ErrorKind, QueryResult, SearchOptions,
    Searcher, Sequence, SequenceReader, Strand, Warning, WarningKind, align,
};

const AMINO_ACIDS: &[u8] = b"ACDEFGHIKLMNPQRSTVWY";

fn random(rng: &mut fastrand::Rng, letters: &[u8], length: usize) -> String {
    (0..length).map(|_| char::from(letters[rng.usize(..letters.len())])).collect()
}

fn sequence(header: &str, letters: &str) -> Sequence {
    Sequence::new(header, letters).unwrap()
}

fn database(records: &[&str]) -> Database {
    let records = records.iter().enumerate().map(|(index, letters)| sequence(&format!("s{index} a record"), letters));
    DatabaseBuilder::new().sequences(records).build().unwrap()
}

fn search(database: &Database, options: SearchOptions, query: &str) -> Result<QueryResult, Error> {
    Ok(Searcher::new(database, &options)?.search(&[sequence("q", query)])?.remove(0))
}

fn kinds(warnings: &[Warning]) -> Vec<WarningKind> {
    warnings.iter().map(Warning::kind).collect()
}

#[test]
fn hits_and_pairs_have_the_scores_of_the_bio_crate() {
    let rng = &mut fastrand::Rng::with_seed(1);
    let queries = [9, 64, 150].map(|length| random(rng, AMINO_ACIDS, length));
    let mut records = Vec::from_iter((1..150).map(|length| random(rng, AMINO_ACIDS, length)));
    records.extend(
        queries.iter().map(|query| format!("{}WW{}", &query[..query.len() / 2], &query[query.len() / 2 + 1..])),
    );
    let database = database(&Vec::from_iter(records.iter().map(String::as_str)));
    let searcher = Searcher::new(&database, &SearchOptions::new().top(10).gap_costs(9, 2)).unwrap();
    let results = searcher.search(&queries.each_ref().map(|query| sequence("q", query))).unwrap();

    // In `bio`, the opening penalty includes a gap's first letter.
    let mut oracle = Aligner::new(-11, -2, bio::scores::blosum62);
    assert_eq!(Vec::from_iter(results.iter().map(|result| result.query)), [0, 1, 2]);
    for (query, result) in queries.iter().zip(results) {
        let scores = records.iter().map(|record| oracle.local(query.as_bytes(), record.as_bytes()).score);
        let mut want = Vec::from_iter((0..).zip(scores));
        want.sort_by_key(|&(record, score)| (-score, record));
        assert_eq!(Vec::from_iter(result.hits.iter().map(|hit| (hit.record, hit.best.score))), want[..10]);
        for hit in result.hits {
            let record = &records[hit.record as usize];
            assert_eq!((hit.header, hit.length), (format!("{} a record", hit.id), record.len() as u64));
            let pair =
                align(&sequence("q", query), &sequence("s", record), &AlignOptions::new().gap_costs(9, 2)).unwrap();
            assert_eq!((pair.hsps[0].score, &pair.hsps[0].alignment), (hit.best.score, &hit.best.alignment));
        }
    }
}

#[test]
fn dna_is_searched_on_both_strands_and_translated() {
    let genes = database(&["CCCCATGAAATGGTGTCATTATGAATTTCCCC"]);
    assert_eq!((genes.alphabet(), genes.records(), genes.residues()), (Alphabet::Dna, 1, 32));
    let positions = |result: &QueryResult| {
        let alignment = result.hits[0].best.alignment.as_ref().unwrap();
        [alignment.query_start, alignment.query_end, alignment.subject_start, alignment.subject_end]
    };
    let rna = search(&genes, SearchOptions::new(), "AUAAUGACACCAUUUCAU").unwrap();
    assert_eq!((positions(&rna), kinds(&rna.warnings)), ([1, 18, 22, 5], vec![WarningKind::Input]));
    let translated = search(&genes, SearchOptions::new().set("translate", "database"), "MKWCHYEF").unwrap();
    assert_eq!(positions(&translated), [1, 8, 5, 28]);
    assert_eq!((translated.hits[0].best.query_frame, translated.hits[0].best.subject_frame), (0, 2));
    for (query, strand) in [("ATGAAATGG", Strand::Plus), ("CCATTTCAT", Strand::Minus)] {
        let hit = search(&genes, SearchOptions::new().alignments(false), query).unwrap().hits.remove(0);
        assert_eq!((hit.best.subject_strand, hit.best.alignment), (Some(strand), None));
    }
}

#[test]
fn every_documented_option_can_be_set() {
    let proteins = database(&["MKWVTFISLLFLFSSAYS"]);
    let matrix = include_str!("../src/scoring/matrices/PAM70");
    let for_proteins = [
        &[
            ("top", "all"),
            ("min-score", "2"),
            ("evalue", "1e-3"),
            ("dbsize", "99"),
            ("max-hsps", "3"),
            ("split-drop", "20"),
        ][..],
        &[
            ("composition", "true"),
            ("mask", "lowercase"),
            ("soft-mask", "true"),
            ("iterations", "2"),
            ("inclusion-evalue", "1"),
        ],
        &[("ids", "s0"), ("taxids", "9"), ("exclude-ids", "x y"), ("exclude-taxids", "1,2"), ("alphabet", "protein")],
        &[("matrix-text", matrix), ("gap-open", "10"), ("gap-extend", "1"), ("no-screen", "true")],
    ];
    let genes = database(&["ATGAAATGGTGTCATTATGAATTT"]);
    let for_dna = [
        &[("strand", "plus"), ("require-word", "11"), ("match", "1"), ("mismatch", "-2")][..],
        &[("translate", "both"), ("query-gencode", "4"), ("db-gencode", "11"), ("matrix", "pam30")],
    ];
    for (database, query, cases) in
        [(proteins, "MKWVTFISLLFLFSSAYS", &for_proteins[..]), (genes, "ATGAAATGGTGTCATTAT", &for_dna)]
    {
        for case in cases {
            let options = case.iter().fold(SearchOptions::new(), |options, (name, value)| options.set(name, value));
            assert_eq!(search(&database, options, query).unwrap().hits.len(), 1, "{case:?}");
        }
    }
}

struct BrokenPipe;

impl std::io::Read for BrokenPipe {
    fn read(&mut self, _: &mut [u8]) -> std::io::Result<usize> {
        Err(std::io::ErrorKind::BrokenPipe.into())
    }
}

#[test]
fn bad_input_gives_an_error_of_its_kind_that_names_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let (proteins, genes) = (database(&["MKWVTFISLL"]), database(&["ACGTACGTAC"]));
    let with = |options| search(&proteins, options, "MKW").map(drop);
    let build = |builder: DatabaseBuilder| builder.build().map(drop);
    let fasta = folder.path().join("in.fa");
    std::fs::write(&fasta, ">a\nMKW\n").unwrap();
    let pair = |options| align(&sequence("a", "MKW"), &sequence("b", "MKW"), &options).map(drop);
    for (result, kind, words) in [
        (with(SearchOptions::new().top(0).evalue(1.0)), ErrorKind::Usage, "option top: expected"),
        (with(SearchOptions::new().set("tops", 3)), ErrorKind::Usage, "there is no option tops"),
        (with(SearchOptions::new().set("mask", "seg")), ErrorKind::Usage, "low-complexity, lowercase, both"),
        (with(SearchOptions::new().evalue(f64::NAN)), ErrorKind::Usage, "E-value"),
        (with(SearchOptions::new().matrix("BLOSUM61")), ErrorKind::Usage, "BLOSUM61"),
        (with(SearchOptions::new().set("translate", "database")), ErrorKind::Usage, "holds proteins"),
        (pair(AlignOptions::new().set("mode", "fast")), ErrorKind::Usage, "option mode"),
        (search(&genes, SearchOptions::new(), "MKWEF").map(drop), ErrorKind::Input, "the database holds DNA"),
        (Sequence::new("a", "MK?").map(drop), ErrorKind::Input, "'?' is not a residue"),
        (Sequence::new("a", " -- ").map(drop), ErrorKind::Input, "has no residues"),
        (Sequence::new("a\n>b", "MK").map(drop), ErrorKind::Input, "line break"),
        (SequenceReader::new("pipe", BrokenPipe).map(drop), ErrorKind::Io, "pipe is broken"),
        (build(DatabaseBuilder::new()), ErrorKind::Input, "no sequences"),
        (build(DatabaseBuilder::new().sequences([])), ErrorKind::Input, "no sequences"),
        (
            build(DatabaseBuilder::new().alphabet(Alphabet::Dna).sequences([sequence("a", "ACE")])),
            ErrorKind::Input,
            "'E'",
        ),
        (Database::open(folder.path().join("missing.fa")).map(drop), ErrorKind::Io, "missing.fa"),
        (DatabaseBuilder::new().file(&fasta).write(&fasta).map(drop), ErrorKind::Usage, "both an input and the output"),
    ] {
        let error = result.expect_err(words);
        assert!(error.kind() == kind && error.to_string().contains(words), "{words}: {error:?}");
    }
    assert_eq!(std::fs::read_dir(folder.path()).unwrap().count(), 1);
}

#[test]
fn nothing_is_dropped_without_a_warning() {
    let gapped = sequence("a", "MKWV-TFISLL");
    let built = DatabaseBuilder::new().sequences([gapped.clone(), gapped.clone()]).build().unwrap();
    let messages = Vec::from_iter(built.warnings().iter().map(Warning::to_string));
    assert!(messages.len() == 2 && messages[0].contains("repeated id") && messages[1].contains("dropped gaps"));
    assert_eq!(kinds(&align(&gapped, &gapped, &AlignOptions::new()).unwrap().warnings), [WarningKind::Input]);

    let options = SearchOptions::new().top(1).set("exclude-ids", "nobody");
    let result = Searcher::new(&built, &options).unwrap().search(&[gapped]).unwrap().remove(0);
    assert_eq!(kinds(&result.warnings), [WarningKind::Input, WarningKind::UnmatchedIds, WarningKind::TiedHits]);
}

#[test]
fn a_reader_takes_compressed_text_keeps_the_case_and_ends_at_an_error() {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(b">a one\r\nMKwv\r\n>b\nMK?\n>c\nMK\n").unwrap();
    let compressed = encoder.finish().unwrap();
    let mut reader = SequenceReader::new("upload", &compressed[..]).unwrap();
    let first = reader.next().unwrap().unwrap();
    assert_eq!((first.id(), first.header(), &*first.letters(), first.len()), ("a", "a one", "MKwv", 4));
    assert!(reader.next().unwrap().unwrap_err().to_string().starts_with("upload, line 4"));
    assert!(reader.next().is_none());
}

#[test]
fn a_search_stops_when_it_is_cancelled_or_its_callback_fails() {
    let database = database(&["MKWVTFISLLFLFSSAYS"]);
    let queries = vec![sequence("q", "MKWVTFISLL"); 1000];
    let token = CancelToken::new();
    let searcher = Searcher::new(&database, &SearchOptions::new()).unwrap();
    let mut calls = 0;
    let outcome = searcher.clone().with_cancel(&token).search_each(&queries, |_| {
        calls += 1;
        std::thread::scope(|scope| drop(scope.spawn(|| token.cancel())));
        Ok::<_, Error>(())
    });
    assert_eq!((calls, outcome.unwrap_err().kind()), (1, ErrorKind::Cancelled));

    let outcome = searcher.search_each::<Box<dyn std::error::Error>>(&queries, |result| match result.query {
        ..3 => Ok(()),
        query => Err(format!("enough at {query}").into()),
    });
    assert_eq!(outcome.unwrap_err().to_string(), "enough at 3");
    assert_eq!((searcher.search(&queries).unwrap().len(), searcher.search(&[]).unwrap().len()), (1000, 0));
}

#[test]
fn threads_share_a_searcher_also_inside_a_pool_of_one() {
    fn shared<T: Send + Sync + 'static>(value: T) -> T {
        value
    }
    let searcher =
        shared(Searcher::new(&shared(database(&["MKWVTFISLL", "WVTF"])), &shared(SearchOptions::new())).unwrap());
    let queries = shared([sequence("q", "KWVTFI")]);
    let want = shared(searcher.search(&queries)).unwrap();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| assert_eq!(searcher.search(&queries).unwrap(), want));
            scope.spawn(|| assert_eq!(pool.install(|| searcher.search(&queries)).unwrap(), want));
        }
    });
}
