//! Tests of secondary HSPs, the alignments after a hit's best: `--max-hsps` and `--split-drop`.

use std::io::{Read, Write};

use crate::support::{GENE_SEARCHES, TestDir, assert_output_status, reverse_complement, run_ok, text};

fn numbers(table: &str) -> Vec<Vec<u32>> {
    table.lines().map(|line| line.split('\t').map(|cell| cell.parse().unwrap()).collect()).collect()
}

/// The score and the ends of each alignment that lalign36 draws.
fn lalign_rows(report: &str) -> Vec<Vec<u32>> {
    let row = |text: &str| {
        let ends = text.split("overlap (").nth(1).unwrap().split(')').next().unwrap().split(['-', ':']);
        text.split(';').take(1).chain(ends).map(|number| number.parse().unwrap()).collect()
    };
    report.split("Waterman-Eggert score: ").skip(1).map(row).collect()
}

#[test]
fn the_alignments_are_lalign36s_without_those_inside_a_better_one() {
    let mut dir = TestDir::new();
    let mut compared = 0;
    for trial in 0..12 {
        let domains = [45, 60, 80].map(|length| dir.random_protein(length));
        for name in ["a.fa", "b.fa"] {
            let mut sequence = String::new();
            for _ in 0..3 + trial {
                let domain = &domains[dir.rng.usize(..3)];
                sequence += &(dir.mutate(domain, 4) + &dir.random_protein(25 * (trial % 5)));
            }
            dir.write_fasta(name, &[sequence]);
        }
        let Some(mut lalign) = dir.external_command("lalign36") else { return };
        let mut theirs =
            lalign_rows(&run_ok(lalign.args("-q -s BP62 -f -11 -g -1 -E 100 -K 2000 b.fa a.fa".split(' '))));
        // Among ends of equal score, lalign36 takes the first in its query and swoop the first in its subject. So
        // lalign36 was given the files in the other order, and its coordinates are swapped back.
        theirs.iter_mut().for_each(|row| row[1..].rotate_left(2));
        theirs.retain(|row| row[0] >= 60);
        let ours = numbers(
            &dir.run("align a.fa b.fa --max-hsps all --min-score 60 --outfmt '6 score qstart qend sstart send'"),
        );
        // lalign36 keeps a first stretch that scores 0, so it may start earlier.
        let is_same = |a: &[u32], b: &[u32]| [0, 2, 4].iter().all(|&at| a[at] == b[at]) && a[1] >= b[1] && a[3] >= b[3];
        let holds_end = |a: &[u32], b: &[u32]| [1, 3].iter().all(|&at| (a[at]..=a[at + 1]).contains(&b[at + 1]));
        for row in ours.iter().filter(|row| row[0] >= 60) {
            assert!(theirs.iter().any(|other| is_same(row, other)), "trial {trial}: lalign36 lacks {row:?}");
        }
        for row in &theirs {
            assert!(
                ours.iter().any(|other| other[0] >= row[0] && holds_end(other, row)),
                "trial {trial}: {row:?} is missing"
            );
        }
        compared += ours.len();
    }
    assert!(compared > 60, "{compared}");
}

#[test]
fn copies_on_both_strands_in_every_format() {
    let mut dir = TestDir::new();
    let (left, right, spacer) = (dir.random_letters("AC", 60), dir.random_letters("AG", 40), "N".repeat(200));
    dir.write_fasta("q.fa", &[format!("{left}{right}NNNNNNNNNNNNNNNNNNNNNNNNN")]);
    dir.write_fasta("db.fa", &[format!("{}{spacer}{left}", reverse_complement(&right)), left[..30].to_owned()]);
    let search = |flags: &str| dir.run(&format!("search -q q.fa -d db.fa --max-hsps all --evalue 1e-8 {flags}"));
    let table = search("--outfmt '6 sseqid score sstart send sstrand sframe qcovhsp qcovs'").replace('\t', " ");
    assert_eq!(table, "d0 120 241 300 plus 1 48 80\nd0 80 40 1 minus -1 32 80\nd1 60 1 30 plus 1 24 24\n");
    assert_eq!(search("--top 1 --outfmt '6 score'"), "120\n80\n");
    assert_eq!(search("--min-score 81 --outfmt '6 score'"), "120\n");
    assert!(search("--outfmt '7 score'").contains("# 3 hits found\n120\n80\n60\n#"));
    let pairwise = search("--outfmt 0");
    assert_eq!((pairwise.matches("\n> ").count(), pairwise.matches(" Score = ").count()), (2, 3));
    let sam = search("--outfmt sam");
    let flags = sam.lines().filter(|line| !line.starts_with('@')).filter_map(|line| line.split('\t').nth(1));
    assert_eq!(Vec::from_iter(flags), ["0", "272", "256"]);
    dir.assert_status("search -q q.fa -d db.fa --max-hsps 0", 2, &["--max-hsps", "from 1"]);
    dir.assert_status("align q.fa db.fa --max-hsps 2 --mode global", 2, &["local mode"]);
    dir.assert_status("align q.fa db.fa --evalue 1", 2, &["--max-hsps"]);
}

#[test]
fn records_are_chosen_unsplit_and_ordered_by_their_best_split_hsp() {
    let mut dir = TestDir::new();
    let (left, right) = (dir.random_letters("AC", 100), dir.random_letters("AC", 90));
    dir.write_fasta("q.fa", &[format!("{left}{right}")]);
    dir.write_fasta("db.fa", &[format!("{left}{}{right}", "G".repeat(40)), format!("{left}{}", &right[..20])]);
    let search = "search -q q.fa -d db.fa --evalue 1e-30 --outfmt '6 sseqid score'";
    for (flags, want) in [
        ("--split-drop 85", "d0 295;d1 240;"),
        ("--split-drop 84", "d1 240;d0 200;"),
        ("--split-drop 84 --max-hsps 2", "d1 240;d0 200;d0 180;"),
        ("--split-drop 84 --top 1", "d0 200;"),
    ] {
        (1..=2).for_each(|index| drop(dir.run(&format!("{search} {flags} --shard {index}/2 -o {index}"))));
        for line in [&format!("{search} {flags}"), "merge 1 2"] {
            assert_eq!(dir.run(line).replace('\t', " ").replace('\n', ";"), want, "{line}");
        }
    }
}

#[test]
fn a_server_and_shards_give_the_local_bytes() {
    let dir = TestDir::with_genes(40_000);
    let server = dir.serve("-d dna.fa -d proteins.fa");
    for (flags, database) in GENE_SEARCHES {
        let want = dir.run(&format!("search {flags} -d {database}.fa --no-screen --simd scalar --threads 1"));
        assert!(want.lines().count() > 3, "{flags}");
        assert_eq!(dir.run(&format!("search {flags} -d {database} --server {}", server.url)), want, "{flags}");
        (1..=3)
            .for_each(|index| drop(dir.run(&format!("search {flags} -d {database}.fa --shard {index}/3 -o {index}"))));
        assert_eq!(dir.run("merge 1 2 3"), want, "{flags}");
    }
    let align = "align genes.fa dna.fa --max-hsps all --split-drop 20 --evalue 1e-3 --outfmt 7";
    assert_eq!(dir.run(&format!("{align} --server {}", server.url)), dir.run(align));
}

#[test]
fn secondary_hsps_larger_than_a_message_arrive_whole() {
    let mut dir = TestDir::new();
    let (long, short) = (dir.random_protein(17_000), dir.random_protein(150));
    dir.write_fasta("q.fa", &[format!("{long}{short}")]);
    dir.write_fasta("db.fa", &[format!("{long}{long}")]);
    dir.write_fasta("s.fa", &[&short]);
    dir.write_fasta("many.fa", &[short.repeat(2500)]);
    let server = dir.serve("-d s.fa");
    for (files, count) in [("q.fa db.fa --max-hsps 2", 2), ("s.fa many.fa --max-hsps 2400", 2400)] {
        let align = format!("align {files} --outfmt '6 std qseq cigar'");
        let want = dir.run(&align);
        assert!(want.lines().count() == count && dir.run(&format!("{align} --server {}", server.url)) == want);
    }
}

#[test]
fn a_repeat_ends_at_a_limit_that_every_route_reports() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["A".repeat(900)]);
    assert_eq!(dir.run("search -q q.fa -d q.fa --max-hsps all --outfmt '6 score unfinished'"), "1800\t0\n");

    dir.write_fasta("db.fa", &["A".repeat(5000)]);
    let search = "search -q q.fa -d db.fa --max-hsps all --outfmt '6 score unfinished'";
    dir.run(&format!("{search} --shard 1/1 -o shard"));
    let output = dir.command("merge shard").output().unwrap();
    assert_output_status(&output, 0, &["q0 against d0", "stopped at its limit"]);
    assert!(text(&output.stdout).lines().count() > 100 && text(&output.stdout).lines().all(|line| line == "1800\t1"));

    // The hit comes after the first result chunk, and its warning must still reach the headers.
    let server = dir.serve("-d db.fa");
    let body = format!(">c\nCGCG\n{}", dir.read("q.fa"));
    let mut stream = std::net::TcpStream::connect(server.address()).unwrap();
    let mut response = String::new();
    let head = "POST /v1/search?max-hsps=all&outfmt=6+score+unfinished HTTP/1.0";
    write!(stream, "{head}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    stream.read_to_string(&mut response).unwrap();
    assert!(response.contains("swoop-warning: query q0 against d0") && response.ends_with(&text(&output.stdout)));
}
