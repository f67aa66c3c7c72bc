//! Tests of the output formats and statistics, against BLAST+ and against the programs that read those formats.

use std::collections::HashMap;

use crate::support::{TestDir, assert_output_status, reverse_complement, run_ok, text};

/// A folder with headers that could break a row or a name, a hit on each strand, and a query with no hit.
fn awkward() -> TestDir {
    let mut dir = TestDir::new();
    let (query, flank) = (dir.random_letters("ACGT", 150), dir.random_letters("ACGT", 40));
    let relative = dir.mutate(&query[10..140], 15);
    dir.write("q.fa", format!(">q@1 \"quoted\"\tBack\\slash\n{query}\n>none\nNNNN\n"));
    let mut database =
        format!(">(a),b <b>\t\"x\"\x1b\n{flank}{relative}\n>*c\n{}{flank}\n>d caf", reverse_complement(&relative))
            .into_bytes();
    database.extend(b"\xe9\n".iter().chain(&query.as_bytes()[..50]));
    dir.write("db.fa", database);
    dir
}

#[test]
fn every_alignment_column_of_a_worked_example() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["PPWWWWCCCCKUW"]);
    dir.write_fasta("db.fa", &["WWWWGGCCCCRUW"]);
    let columns = "score pident nident positive length mismatch gapopen gaps qstart qend sstart send qseq sseq qcovhsp btop cigar";
    let want = "89 76.923 10 11 13 1 1 2 3 13 1 13 WWWW--CCCCKUW WWWWGGCCCCRUW 85 4-G-G4KR2 4M2D7M\n";
    assert_eq!(dir.run(&format!("search -q q.fa -d db.fa --outfmt '6 {columns}'")), want.replace(' ', "\t"));
    let pairwise = dir.run("search -q q.fa -d db.fa --outfmt 0");
    assert!(
        pairwise.contains("Query  3   WWWW--CCCCKUW  13\n           WWWW  CCCC+UW\nSbjct  1   WWWWGGCCCCRUW  13"),
        "{pairwise}"
    );
}

#[test]
fn the_minus_strand_counts_down() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["AACCGUGAGT"]);
    dir.write_fasta("db.fa", &["GGGACTCACGGTTCC"]);
    let search = "search -q q.fa -d db.fa --outfmt '6 score qstart qend sstart send sseq sstrand'";
    assert_eq!(dir.run(search), "20\t1\t10\t13\t4\tAACCGTGAGT\tminus\n");
    assert!(dir.run(&format!("{search} --strand plus")).ends_with("plus\n"));
    dir.write_fasta("q.fa", &["MKWEF"]);
    dir.assert_status(search, 1, &["q.fa, line 2", "'E'", "DNA"]);
}

#[test]
fn dna_against_proteins_warns_locally_and_through_a_server() {
    let dir = TestDir::with_examples();
    dir.write_fasta("q.fa", &["ACGTTGCAACGTAGCTAGCTAGGATC"]);
    let server = dir.serve("-d db.fa");
    for target in ["-d db.fa".to_owned(), format!("--server {}", server.url)] {
        assert_output_status(
            &dir.command(&format!("search -q q.fa {target}")).output().unwrap(),
            0,
            &["q0 looks like DNA", "--translate query"],
        );
    }
}

#[test]
fn every_format_and_option_is_the_same_through_a_server() {
    let dir = awkward();
    dir.write("ids", "*c\r\nd\r\n");
    let server = dir.serve("-d db.fa");
    for flags in [
        "--outfmt 0",
        "--outfmt 7",
        "--outfmt sam",
        "--outfmt 'json std btop rowscores sstrand'",
        "--strand minus --evalue 1 --dbsize 1000000",
        "--ids ids",
        "--exclude-ids ids",
    ] {
        assert_eq!(
            dir.run(&format!("search -q q.fa --server {} {flags}", server.url)),
            dir.run(&format!("search -q q.fa -d db.fa {flags}")),
            "{flags}"
        );
    }
}

#[test]
fn headers_never_break_a_row() {
    let dir = awkward();
    let table = dir.run("search -q q.fa -d db.fa --outfmt '6 stitle score'");
    assert!(
        table.lines().count() == 3
            && table.lines().all(|line| line.split('\t').count() == 2)
            && !table.contains('\x1b')
    );
    let json = dir.run("search -q q.fa -d db.fa --outfmt json");
    let titles: Vec<_> =
        json.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["stitle"].clone()).collect();
    assert_eq!(titles, ["(a),b <b>\t\"x\"\x1b", "*c", "d café"]);
}

#[test]
fn lists_of_ids_and_taxa_restrict_the_search() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write("db.fa", ">sp|P1|A_HUMAN x OX=9606 GN=a\nMKWCHY\n>sp|P2|A_MOUSE OX=10090\nMKWCHY\n>c OX=96060\nMKWCH\n");
    dir.write("ids", "\u{feff}# mine\n>c x\nP2\n");
    dir.write("taxa", "10090\n9606\n");
    let first = |flags: &str| dir.run(&format!("search -q q.fa -d db.fa --top 1 --outfmt '6 sseqid' {flags}"));
    assert_eq!(first("--ids ids"), "sp|P2|A_MOUSE\n");
    assert_eq!(first("--taxids 1,96060"), "c\n");
    assert_eq!(first("--exclude-taxids taxa"), "c\n");
    assert_eq!(first("--taxids 10090 --exclude-ids ids"), "");
    dir.assert_status("search -q q.fa -d db.fa --taxids human", 2, &["human", "taxon id"]);
}

#[test]
fn a_scheme_without_statistics_gives_scores_and_refuses_an_evalue_threshold() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["MKWCHY"]);
    assert_eq!(dir.run("search -q q.fa -d q.fa --gap-open 3 --outfmt '6 score evalue bitscore'"), "45\tN/A\tN/A\n");
    assert_eq!(dir.run("search -q q.fa -d q.fa --gap-open 3 --outfmt 'json evalue'"), "{\"evalue\":null}\n");
    dir.assert_status("search -q q.fa -d q.fa --gap-open 3 --evalue 1", 2, &["BLOSUM62", "11/1"]);
}

#[test]
fn biopython_reads_the_tables() {
    let dir = awkward();
    let Some(mut python) = dir.external_command("python") else { return };
    dir.run("search -q q.fa -d db.fa -o 6.tsv");
    dir.run("search -q q.fa -d db.fa -o 7.tsv --outfmt '7 std score qlen btop'");
    let script = "
from Bio import SearchIO
for results in SearchIO.parse('6.tsv', 'blast-tab'), SearchIO.parse('7.tsv', 'blast-tab', comments=True):
    print([(result.id, [(hit.id, hit[0].hit_strand) for hit in result][1:2]) for result in results])";
    let read = run_ok(python.args(["-c", script]));
    assert!(read.starts_with("[('q@1', [('*c', ") && read.ends_with(")]), ('none', [])]\n"), "{read}");
}

#[test]
fn samtools_reads_the_sam_and_finds_the_same_edit_distances() {
    let dir = awkward();
    let Some(mut samtools) = dir.external_command("samtools") else { return };
    dir.run("search -q q.fa -d db.fa -o out.sam --outfmt sam");
    let database = text(&std::fs::read(dir.path("db.fa")).unwrap());
    dir.write("reference.fa", database.replace("(a),b", "_a__b").replace("*c", "_c") + "\n");
    let output = samtools.args(["calmd", "out.sam", "reference.fa"]).output().unwrap();
    assert_eq!((output.status.success(), text(&output.stderr)), (true, String::new()));
    let sam = text(&output.stdout);
    let flags: Vec<_> =
        sam.lines().filter(|line| !line.starts_with('@')).map(|line| line.split('\t').nth(1).unwrap()).collect();
    assert_eq!((flags, sam.matches("MD:Z:").count()), (vec!["0", "272", "256", "4"], 3));
}

/// Checks that the E-values and bit scores agree for the hits that swoop and BLAST+ give the same raw score. There must
/// be at least two such hits. `theirs` and `ours` are the two programs' flags.
pub fn agrees_with_blast(dir: &TestDir, program: &str, theirs: &str, ours: &str) {
    let columns = "6 sseqid score evalue bitscore";
    let mut blast = dir.external_command(program).unwrap();
    let table = run_ok(blast.args(format!("-query q.fa -db db {theirs}").split(' ')).args(["-outfmt", columns]));
    let numbers = |line: &str| {
        let cells: Vec<&str> = line.split('\t').collect();
        (cells[..2].join(" "), [cells[2], cells[3]].map(|cell| cell.trim().parse::<f64>().unwrap()))
    };
    let mine: HashMap<_, _> =
        dir.run(&format!("search -q q.fa -d db.fa {ours} --outfmt '{columns}'")).lines().map(numbers).collect();
    let both: Vec<_> = table.lines().map(numbers).filter_map(|(key, want)| Some((mine.get(&key)?, want))).collect();
    assert!(both.len() >= 2, "{ours}: {table}");
    for (got, want) in both {
        let rounding = if want[0] >= 0.0009 { 0.001 } else { 1e-179 };
        assert!(
            (got[0] - want[0]).abs() <= 0.1 * want[0] + rounding && (got[1] - want[1]).abs() <= 1.0,
            "{ours}: {got:?}, not {want:?}"
        );
    }
}

/// A folder with a query, and a BLAST database of unrelated sequences and of some that end in a prefix of the query.
fn blast_lab(letters: &str, kind: &str) -> Option<TestDir> {
    let mut dir = TestDir::new();
    let query = dir.random_letters(letters, 120);
    let mut subjects: Vec<_> = (0..200).map(|index| dir.random_letters(letters, 100 + index)).collect();
    subjects.extend([21, 30, 45, 70].map(|length| dir.random_letters(letters, 3 * length) + &query[..length]));
    dir.write_fasta("q.fa", &[query]);
    dir.write_fasta("db.fa", &subjects);
    run_ok(dir.external_command("makeblastdb")?.args(["-in", "db.fa", "-out", "db", "-dbtype", kind]));
    Some(dir)
}

fn schemes(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().filter(|line| !line.starts_with('#')).map(|line| line.split(' ').collect())
}

#[test]
fn statistics_match_blastp_for_every_scheme() {
    let Some(dir) = blast_lab("AAACDDEEEFFGGGHIIKKLLLLMNNPPQQRRSSSTTVVVWY", "prot") else { return };
    for row in schemes(include_str!("../../core/src/scoring/statistics/protein.txt")) {
        let theirs =
            format!("-comp_based_stats 0 -evalue 0.5 -matrix {} -gapopen {} -gapextend {}", row[0], row[1], row[2]);
        agrees_with_blast(
            &dir,
            "blastp",
            &theirs,
            &format!("--matrix {} --gap-open {} --gap-extend {}", row[0], row[1], row[2]),
        );
    }
}

#[test]
fn statistics_match_blastn_for_every_scheme() {
    let Some(dir) = blast_lab("ACGT", "nucl") else { return };
    let rows = schemes(include_str!("../../core/src/scoring/statistics/dna.txt")).filter(|row| !row[3].contains('.'));
    for row in rows.chain([vec!["4", "-6", "10", "4"], vec!["1", "-3", "5", "2"]]) {
        let [matched, mismatched, open, extend] = [0, 1, 2, 3].map(|column| row[column].parse::<i32>().unwrap());
        // blastn calls these costs 0 and 0, and takes them only for its greedy extension.
        let (task, extend) =
            if open == 0 && 2 * extend == matched - 2 * mismatched { ("megablast", 0) } else { ("blastn", extend) };
        let theirs = format!(
            "-task {task} -word_size 11 -dust no -reward {matched} -penalty {mismatched} -gapopen {open} -gapextend {extend}"
        );
        agrees_with_blast(
            &dir,
            "blastn",
            &theirs,
            &format!("--match {} --mismatch {} --gap-open {} --gap-extend {}", row[0], row[1], row[2], row[3]),
        );
    }
}
