//! Tests of searches with PSSMs, which come from files, from alignments or from earlier rounds.

use crate::grpc::{ask, proto};
use crate::service::http;
use crate::support::{PSSM_SEARCHES, TestDir, assert_output_status, run_ok, text};

const ACIDS: &str = "ARNDCQEGHILKMFPSTWYV";

/// The 20 scores at each position of a PSSM in psiblast's ASCII format.
fn rows(pssm: &str) -> Vec<Vec<i32>> {
    let lines = pssm.lines().map(|line| Vec::from_iter(line.split_whitespace()));
    let positions = lines.filter(|words| words.len() == 44 && words[0].parse::<u32>().is_ok());
    positions.map(|words| words[2..22].iter().map(|word| word.parse().unwrap()).collect()).collect()
}

/// A PSSM's best local score, from the `bio` crate's aligner, which is given each position as a letter of its own.
fn best_score(rows: &[Vec<i32>], subject: &str) -> i32 {
    let score = |row: u8, letter: u8| rows[usize::from(row)][ACIDS.find(char::from(letter)).unwrap()];
    let positions = Vec::from_iter(0..u8::try_from(rows.len()).unwrap());
    bio::alignment::pairwise::Aligner::new(-12, -1, score).local(&positions, subject.as_bytes()).score
}

/// Checks that a search's top 20 hits are those that [`best_score`] gives for the PSSM in `file`.
fn assert_exact_for_pssm(dir: &TestDir, file: &str, flags: &str) {
    let hits = dir.run(&format!("search -d family.fa --top 20 --outfmt '6 sseqid score' {flags}"));
    let rows = rows(&dir.read(file));
    let database = dir.read("family.fa");
    let mut want =
        Vec::from_iter(database.lines().skip(1).step_by(2).map(|subject| -best_score(&rows, subject)).zip(0..));
    want.sort_unstable();
    assert_eq!(
        hits,
        String::from_iter(want[..20].iter().map(|(score, record)| format!("f{record}\t{}\n", -score))),
        "{flags}"
    );
}

fn with_one_query(unrelated: usize) -> TestDir {
    let dir = TestDir::with_family(unrelated);
    dir.write("q.fa", dir.read("q.fa").split(">q1").next().unwrap());
    dir
}

#[test]
fn every_search_is_exact_for_the_pssm_that_it_writes() {
    let dir = with_one_query(150);
    dir.write("biased.fa", dir.read("q.fa") + "QQQQPQQQQQQQHQQQQ");
    for flags in [
        "-q q.fa",
        "-q biased.fa --composition",
        "-q biased.fa --mask low-complexity",
        "-q q.fa --iterations 3",
        "--msa q.msa",
    ] {
        assert_exact_for_pssm(&dir, "out.pssm", &format!("{flags} --write-pssm out.pssm"));
        let rest = "-d family.fa --outfmt '6 std positive btop rowscores'";
        assert_eq!(
            dir.run(&format!("search --pssm out.pssm {rest}")),
            dir.run(&format!("search {flags} {rest}")),
            "{flags}"
        );
    }
}

#[test]
fn a_corrected_pssm_is_neither_corrected_again_nor_warned_of() {
    let dir = TestDir::with_family(20);
    let server = dir.serve("-d family.fa");
    for flags in ["--composition", "--iterations 2 --mask lowercase", "--iterations 2 --inclusion-evalue 0"] {
        let want = dir.run(&format!("search -q q.fa -d family.fa {flags} --write-pssm out.pssm"));
        let biased = |hits: &str| String::from_iter(hits.lines().filter(|line| line.starts_with("q1")));
        for again in [
            "--pssm out.pssm",
            "--pssm out.pssm --composition",
            "-q q.fa --iterations 2 --mask lowercase --composition",
        ] {
            if again.starts_with("--pssm") || flags.ends_with("lowercase") {
                let output = dir.command(&format!("search {again} --server {}", server.url)).output().unwrap();
                assert_eq!(
                    (biased(&text(&output.stdout)), &*text(&output.stderr)),
                    (biased(&want), ""),
                    "{flags}, {again}"
                );
            }
        }
    }
}

#[test]
fn psiblasts_pssm_is_searched_exactly_and_ours_is_close_to_it() {
    let dir = with_one_query(150);
    let Some(mut psiblast) = dir.external_command("psiblast") else { return };
    let flags = "-in_msa q.msa -subject family.fa -num_iterations 1 -comp_based_stats 0 -out_ascii_pssm theirs";
    run_ok(psiblast.args(flags.split(' ')).env("BLAST_USAGE_REPORT", "false"));
    assert_exact_for_pssm(&dir, "theirs", "--pssm theirs");
    dir.run("search --msa q.msa -d family.fa --write-pssm ours");
    let [ours, theirs] = ["ours", "theirs"].map(|file| rows(&dir.read(file)).concat());
    let close = ours.iter().zip(&theirs).filter(|(ours, theirs)| ours.abs_diff(**theirs) <= 1).count();
    assert!(ours.len() == theirs.len() && close * 10 > ours.len() * 9, "{close} of {}", ours.len());
}

#[test]
fn rounds_reach_further_relatives_until_none_is_new() {
    let dir = with_one_query(300);
    let search =
        |flags: &str| dir.run(&format!("search -q q.fa -d family.fa --evalue 1e-6 --outfmt '6 sseqid score' {flags}"));
    let [one, nine, ninety] = [1, 9, 90].map(|rounds| search(&format!("--iterations {rounds}")));
    assert!(one == search("") && one.lines().count() < 10, "{one}");
    let mut found = Vec::from_iter(nine.lines().map(|line| &line[..3]));
    found.sort_unstable();
    assert_eq!((found.concat().replace('\t', ""), &ninety), ("f0f1f2f3f4f5f6f7f8f9".to_owned(), &nine));
    assert_eq!(search("--iterations 9 --inclusion-evalue 0"), one);
    assert!(nine.starts_with(&search("--iterations 9 --top 1")));
}

#[test]
fn a_server_and_shards_give_the_local_bytes() {
    let dir = TestDir::with_family(60);
    let server = dir.serve("-d genes.fa -d family.fa");
    for (flags, database) in PSSM_SEARCHES {
        let run = |rest: &str| dir.run_with_pssm(dir.command(&format!("search {flags} -d {database}{rest}")));
        let want = run(".fa --no-screen --simd scalar --threads 1");
        assert!(want.lines().count() > 3, "{flags}");
        assert_eq!(run(&format!(" --server {}", server.url)), want, "{flags}");
        let shard_pssms = [1, 2, 3].map(|index| run(&format!(".fa --shard {index}/3 -o {index}")));
        assert_eq!(dir.run("merge 1 2 3") + &shard_pssms[1], want, "{flags}");
    }
    dir.write("other.msa", dir.read("q.msa").split(">b").next().unwrap());
    dir.run("search --msa q.msa -d family.fa --shard 1/2 -o 1");
    dir.run("search --msa other.msa -d family.fa --shard 2/2 -o 2");
    dir.assert_status("merge 1 2", 1, &["different queries"]);
}

#[test]
fn over_http_a_pssm_is_data_and_never_a_path() {
    let dir = with_one_query(20);
    let server = dir.serve("-d family.fa");
    let want = dir.run("search --msa q.msa -d family.fa --write-pssm q.pssm --outfmt json");
    let ask = |options: &str, body: &str| http(&server, &format!("POST /v1/search?{options}"), "", body.as_bytes());
    for kind in ["msa", "pssm"] {
        let file = dir.read(&format!("q.{kind}"));
        assert_eq!(ask(&format!("{kind}&outfmt=json"), &file), (200, want.clone()));
        assert_eq!(ask("", &serde_json::json!({kind: file}).to_string()), (200, want.clone()));
        for (body, cause) in [("", "line 1: expected"), ("MKW", "is no path")] {
            let (status, message) = ask(&format!("{kind}=q.{kind}"), body);
            assert!(status == 400 && message.contains(cause), "{message}");
        }
    }
    let pssm = serde_json::json!({"qseqid": "m", "pssm": dir.read("q.pssm")});
    assert_eq!(ask("msa&write-pssm&outfmt=json", &dir.read("q.msa")).1, format!("{pssm}\n{want}"));
    let (status, message) = ask("msa", &"# STOCKHOLM 1.0\nq MKW\n//\n".repeat(10_001));
    assert!(status == 400 && message.contains("limit of 1000000 positions"), "{message}");
    for options in ["write-pssm", "write-pssm=stolen&outfmt=json", "pssm&msa"] {
        assert_eq!(ask(options, "MKW").0, 400, "{options}");
    }
}

#[tokio::test]
async fn over_grpc_an_alignment_is_a_query_and_a_long_pssm_arrives_whole() {
    let mut dir = with_one_query(0);
    let server = dir.serve("-d family.fa");
    let long = dir.random_protein(9000);
    dir.write("long.msa", format!(">long\n{long}\n>a\n{}", long.replace('L', "I")));
    let want =
        dir.run("search --msa q.msa long.msa -d family.fa --top 1 --write-pssm out.pssm --outfmt '6 qseqid score'");
    let query = |file: &str| proto::Sequence { msa: dir.read(file), ..Default::default() };
    let options = Some(proto::SearchOptions { top: 1, write_pssm: true, ..Default::default() });
    let mut request =
        proto::SearchRequest { queries: vec![query("q.msa"), query("long.msa")], options, ..Default::default() };
    let responses = ask(&server, request.clone()).await.unwrap();
    let hits = responses
        .iter()
        .flat_map(|response| response.hits.iter().map(|hit| format!("{}\t{}\n", response.query_id, hit.score)));
    assert_eq!(String::from_iter(hits), want);
    assert!(
        responses.len() == 3
            && String::from_iter(responses.iter().map(|response| &*response.pssm)) == dir.read("out.pssm")
    );
    request.queries[0].residues = "MKW".into();
    assert!(ask(&server, request).await.unwrap_err().message().contains("only one of"));
}

#[test]
fn bad_inputs_and_options_are_reported_with_their_cause() {
    let dir = TestDir::with_family(0);
    dir.run("search -q q.fa -d family.fa --write-pssm q.pssm");
    dir.write("bad.pssm", dir.read("q.pssm").replace("    7 ", "    8 "));
    dir.write("cut.pssm", dir.read("q.pssm").split("    7 ").next().unwrap());
    dir.run("search --msa q.msa -d family.fa --matrix BLOSUM45 --write-pssm thirds.pssm");
    dir.write("q.sto", "# STOCKHOLM 1.0\nq MKW\na M-\n//");
    dir.write_fasta("long.fa", &["W".repeat(65_536)]);
    dir.write_fasta("lower.fa", &["mkwchy"]);
    let server = dir.serve("-d genes.fa -d family.fa");
    for (flags, database, status, cause) in [
        ("--pssm bad.pssm", "family", 1, "bad.pssm: line 10: expected position 7"),
        ("--msa q.sto", "family", 1, "q.sto: line 3: a has 2 columns"),
        ("--msa family.fa", "family", 1, "must be aligned"),
        ("-q q.sto", "family", 1, "--msa"),
        ("-q q.pssm", "family", 1, "--pssm"),
        ("--pssm q.pssm", "genes", 1, "--translate database"),
        ("--pssm q.pssm -q q.fa", "family", 2, "cannot be used with"),
        ("--pssm q.pssm --write-pssm q.pssm", "family", 2, "both an input and the output"),
        ("-q q.fa --write-pssm out -o ./out", "family", 2, "the same place"),
        ("-q q.fa --soft-mask", "family", 2, "needs --mask"),
        ("-q gene.fa --composition", "genes", 2, "--mask low-complexity"),
        ("-q gene.fa --translate query --iterations 2", "family", 2, "protein queries"),
        ("-q gene.fa --write-pssm out", "genes", 2, "protein queries"),
        ("-q q.fa --iterations 101", "family", 2, "limit of 100"),
        ("-q q.fa --iterations 2 --gap-open 3", "family", 2, "--iterations needs E-values"),
        ("-q q.fa --iterations 2 --inclusion-evalue nan", "family", 2, "0 or more"),
        ("-q long.fa --iterations 2", "family", 1, "65535 positions"),
        ("-q q.fa --inclusion-evalue 1", "family", 0, "use --iterations"),
        ("-q lower.fa --mask lowercase", "family", 0, "masked from end to end"),
        ("-q long.fa --mask low-complexity", "family", 0, "masked from end to end"),
        ("--pssm cut.pssm", "family", 0, "may be cut short"),
        ("--pssm thirds.pssm", "family", 0, "on another scale"),
    ] {
        for target in [format!("{database}.fa"), format!("{database} --server {}", server.url)] {
            assert_output_status(
                &dir.command(&format!("search {flags} -d {target}")).output().unwrap(),
                status,
                &[cause],
            );
        }
    }
    assert!(!dir.path("out").exists());
}
