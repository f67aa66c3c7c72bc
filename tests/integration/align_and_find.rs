//! Tests of `align` and `find`, locally and through a server.

use crate::support::TestDir;

#[test]
fn a_worked_pair_in_every_mode() {
    let dir = TestDir::new();
    dir.write("a.fa", "AGTCA");
    dir.write("b.fa", ">b\nATGA");
    let align =
        |flags: &str| dir.run(&format!("align a.fa b.fa --match 1 --mismatch -1 --gap-open 0 --gap-extend 3 {flags}"));
    assert_eq!(align("--mode global --outfmt '6 score qseq sseq'"), "-1\tAGTCA\tA-TGA\n");
    assert_eq!(align("--mode semiglobal --outfmt '6 score'"), "-1\n");
    assert_eq!(align("--outfmt '6 score qstart sstart rowscores'"), "1\t1\t1\t1,1,1,0,1\n");
    assert_eq!(dir.run("align a.fa b.fa --mode edit --outfmt '6 distance'"), "2\n");
    assert!(dir.run("align a.fa b.fa --mode edit").contains("Distance = 2\n"));
    dir.assert_status("align a.fa b.fa --mode edit --match 2", 2, &["fixed costs"]);
    dir.assert_status("align a.fa b.fa --outfmt '6 distance'", 2, &["--mode edit"]);
    dir.write("c.fa", ">x\nCC\n>y\nG\n>z\nC");
    assert!(dir.run("align b.fa c.fa --outfmt '7 sseqid'").contains("# 1 hits found\ny\n#"));
    dir.assert_status("align a.fa --all-pairs", 1, &["no pair"]);
}

#[test]
fn all_pairs_come_in_order_with_little_memory_and_through_a_server() {
    let mut dir = TestDir::new();
    let source = dir.random_protein(1500);
    let family: Vec<_> = (0..4).map(|index| dir.mutate(&source[300 * index..], 4)).collect();
    dir.write_fasta("f.fa", &family);
    dir.write("f.fa", dir.read("f.fa").replace("f2", "f2  two\tblanks"));
    let pairs = dir.run("align f.fa --all-pairs --outfmt '6 qseqid sseqid'");
    assert_eq!(pairs.replace('\t', "-"), "f0-f1\nf0-f2\nf0-f3\nf1-f2\nf1-f3\nf2-f3\n");

    let server = dir.serve("-d f.fa");
    for mode in ["local", "global", "semiglobal", "edit"] {
        for inputs in ["f.fa --all-pairs", "f.fa f.fa --outfmt 7"] {
            let want = dir.run(&format!("align {inputs} --mode {mode}"));
            for flags in ["--memory 1 --threads 1".to_owned(), format!("--server {}", server.url)] {
                assert_eq!(dir.run(&format!("align {inputs} --mode {mode} {flags}")), want);
            }
        }
    }
}

#[test]
fn find_lists_overlaps_both_strands_and_isobaric_peptides() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["PEPTIDE", "GPPGPP", "WWW"]);
    dir.write_fasta("db.fa", &["GPPGPPGPPKPEPTLDE", "PEPTIDE", "GPPGPP"]);
    dir.write_fasta("p.fa", &["AAC", "ACGT"]);
    dir.write_fasta("n.fa", &["GTTAACGT"]);
    let server = dir.serve("-d db.fa -d n.fa");
    for (flags, want) in [
        ("-q q.fa -d db.fa", "q0 d1 1 7 PEPTIDE;q1 d0 1 6 GPPGPP;q1 d0 4 9 GPPGPP;q1 d2 1 6 GPPGPP;"),
        (
            "-q q.fa -d db.fa --il-equal",
            "q0 d0 11 17 PEPTLDE;q0 d1 1 7 PEPTIDE;q1 d0 1 6 GPPGPP;q1 d0 4 9 GPPGPP;q1 d2 1 6 GPPGPP;",
        ),
        ("-q p.fa -d n.fa", "p0 n0 3 1 AAC;p0 n0 4 6 AAC;p1 n0 5 8 ACGT;p1 n0 8 5 ACGT;"),
        ("-q p.fa -d n.fa --strand minus", "p0 n0 3 1 AAC;p1 n0 8 5 ACGT;"),
    ] {
        let remote = format!("{} --server {}", flags.replace("db.fa", "db").replace("n.fa", "n"), server.url);
        for flags in [flags, &remote] {
            let table = dir.run(&format!("find {flags} --outfmt '6 qseqid sseqid sstart send sseq'"));
            assert_eq!(table.replace('\t', " ").replace('\n', ";"), want);
        }
    }
}

#[test]
fn a_long_repetitive_pattern_is_listed_without_its_letters() {
    let dir = TestDir::new();
    // Comparing or copying the pattern for each occurrence would take 10^11 steps.
    dir.write_fasta("q.fa", &["AC".repeat(500_000)]);
    dir.write_fasta("db.fa", &["AC".repeat(600_000)]);
    let starts = dir.run("find -q q.fa -d db.fa --outfmt '6 sstart'");
    assert_eq!((starts.lines().count(), starts.lines().last()), (100_001, Some("200001")));

    dir.write_fasta("q.fa", &["AC".repeat(30_000), "GGG".into(), "GAT".into()]);
    assert_eq!(dir.run("find -q q.fa -d db.fa --outfmt '6 sstart'").lines().count(), 570_001);
}
