//! Tests of `makedb`, `info`, `doctor`, a local `search`, shell completions and man pages.

use std::io::{Read, Write};
use std::process::Stdio;

use crate::support::{LoggedProcess, TestDir, assert_output_status, run_ok, text};

const SCORES: &str = "--outfmt '6 qseqid sseqid score'";

#[test]
fn columns_of_a_worked_example() {
    let dir = TestDir::new();
    dir.write("q.fa", ">q about\nGTCTAC");
    dir.write("db.fa", ">s\tone\x01two\nTCTCGAT");
    let flags = "--match 2 --mismatch -1 --gap-open 0 --gap-extend 1 --alphabet protein";
    let table = dir
        .run(&format!("search -q q.fa -d db.fa {flags} --outfmt '6 qseqid sseqid score qlen slen stitle rowscores'"));
    assert_eq!(table, "q\ts\t7\t6\t7\ts one\t2,3,4,6,6,7\n");
}

#[test]
fn output_is_the_same_on_every_level_and_thread_count() {
    let dir = TestDir::with_examples();
    dir.run("makedb db.fa -o db.swdb");
    let want = dir.run("search -q q.fa -d db.fa --no-screen");
    assert_eq!(want.lines().count(), 50);
    for flags in ["", "--simd scalar", "--threads 1", "--threads 5"] {
        assert_eq!(dir.run(&format!("search -q q.fa -d db.swdb {flags}")), want, "{flags}");
    }
}

#[test]
fn ties_go_by_input_order_across_files_and_duplicates() {
    let dir = TestDir::new();
    dir.write_fasta("q.fa", &["MKWCHY"]);
    dir.write_fasta("a.fa", &["PPMKWCHY", "MKWCHY", "P"]);
    dir.write_fasta("b.fa", &["PMKWCHY", "PPMKWCHY"]);
    assert_eq!(dir.run("search -q q.fa -d a.fa b.fa --outfmt '6 sseqid'"), "a0\na1\nb0\nb1\n");
    assert_eq!(dir.run("search -q q.fa -d a.fa b.fa --top 3 --outfmt '6 sseqid'"), "a0\na1\nb0\n");
    assert!(dir.run(&format!("search -q q.fa -d a.fa --top all --min-score 0 {SCORES}")).ends_with("q0\ta2\t0\n"));
    assert_eq!(dir.run("search -q q.fa -d a.fa --min-score 46"), "");
}

#[test]
fn a_matrix_file_and_standard_input_work() {
    let dir = TestDir::with_examples();
    dir.write("mine.txt", include_str!("../../core/src/scoring/matrices/PAM70"));
    let mut command = dir.command("search -q - -d db.fa --matrix mine.txt");
    command.stdin(std::fs::File::open(dir.path("q.fa")).unwrap());
    assert_eq!(run_ok(&mut command), dir.run("search -q q.fa -d db.fa --matrix pam70"));
}

#[test]
fn bad_usage_is_status_2_and_bad_input_is_status_1() {
    let dir = TestDir::with_examples();
    for (flags, cause) in [
        ("--top 0", "--top"),
        ("--matrix BLOSUM63", "BLOSUM62"),
        ("--matrix PAM30 --match 1", "--match"),
        ("--mismatch 3", "-127 to 0"),
        ("--gap-open -11", "0 or more"),
        ("--gap-extend 4000000000", "limit"),
        ("--outfmt '6 nonsense'", "nonsense"),
        ("--device cuda:0,0", "distinct"),
        ("-o db.fa", "both an input and the output"),
    ] {
        dir.assert_status(&format!("search -q q.fa -d db.fa {flags}"), 2, &[cause]);
    }
    dir.write("odd.fa", ">a\nMKW\n>b7\nMK?W\n");
    dir.write("list", "9606");
    dir.write("matrix", include_str!("../../core/src/scoring/matrices/PAM70"));
    for line in ["search -q q.fa -d db.fa", "align q.fa q.fa"] {
        dir.assert_status(&format!("{line} --matrix matrix -o matrix"), 2, &["both an input and the output"]);
    }
    for flag in ["ids", "taxids", "exclude-ids", "exclude-taxids", "token-file"] {
        dir.assert_status(
            &format!("search -q q.fa -d db.fa --{flag} list -o list"),
            2,
            &["both an input and the output"],
        );
    }
    dir.write_fasta("mixed.fa", &["ACGTACGTACGTE"]);
    dir.assert_status("align mixed.fa mixed.fa", 1, &["'E'", "--alphabet"]);
    dir.write("empty.fa", ">a\n");
    dir.assert_status("search -q odd.fa -d db.fa", 1, &["odd.fa", "line 4", "b7", "'?'"]);
    dir.assert_status("search -q empty.fa -d db.fa", 1, &["empty.fa", "no sequences"]);
    dir.assert_status("search -q q.fa -d empty.fa", 1, &["empty.fa", "no sequences"]);
    dir.assert_status("search -q q.fa -d absent.fa", 1, &["absent.fa"]);
    dir.assert_status("search -q q.fa -d .", 1, &["directory"]);
    dir.assert_status("search -q q.fa -d db.fa --alphabet dna", 1, &["db.fa", "line 2", "not a DNA letter"]);
    dir.assert_status("search -q q.fa -d db.fa --matrix odd.fa", 1, &["odd.fa", "line 1"]);
}

#[test]
fn makedb_adds_bundles_to_a_database_in_its_place() {
    let mut dir = TestDir::new();
    let source = dir.random_protein(200);
    dir.write_fasta("a.fa", &[&source, &source[3..], &source[..190]]);
    dir.write("old.swdb", include_bytes!("../fixtures/version-1.swdb"));
    let hash =
        |name: &str| dir.run(&format!("info {name}")).lines().find(|line| line.contains("hash")).map(str::to_owned);
    let before = hash("old.swdb").unwrap();
    dir.run("makedb old.swdb -o old.swdb");
    assert_eq!(hash("old.swdb"), Some(before));
    dir.run("makedb old.swdb a.fa -o old.swdb");
    let info = dir.run("info --verify old.swdb");
    assert!(info.contains("records:            7\n") && info.contains("bundles:            1\n"), "{info}");
    dir.assert_status("makedb a.fa old.swdb -o a.fa", 2, &["both an input and the output"]);
    dir.assert_status("makedb old.swdb --alphabet dna -o new.swdb", 2, &["old.swdb", "holds protein"]);
}

#[test]
fn all_against_all_prints_the_same_with_and_without_the_screen_and_through_a_server() {
    let mut dir = TestDir::new();
    let mut sequences = Vec::from_iter((0..60).map(|index| dir.random_protein(80 + 3 * index)));
    for index in 0..120 {
        let (source, every) = (sequences[index % 50].clone(), [5, 60, 200][index % 3]);
        sequences.push(dir.mutate(&source, every));
    }
    dir.write_fasta("all.fa", &sequences);
    let search = "search -q all.fa --evalue 1e-6 --top 100";
    let want = dir.run(&format!("{search} -d all.fa --no-screen"));
    assert!(want.lines().count() > 500);
    let output = dir.command(&format!("{search} -d all.fa")).env("SWOOP_LOG", "swoop=debug").output().unwrap();
    assert!(text(&output.stdout) == want && text(&output.stderr).contains("screened query bundles"));
    let server = dir.serve("-d all.fa");
    assert_eq!(dir.run(&format!("{search} --server {}", server.url)), want);
}

#[test]
fn a_cut_damaged_or_newer_database_is_refused_by_name() {
    let dir = TestDir::with_examples();
    dir.run("makedb db.fa -o db.swdb");
    assert!(dir.run("info --verify db.swdb").contains("alphabet:           protein"));
    let whole = std::fs::read(dir.path("db.swdb")).unwrap();
    let changed = |at: usize| [&whole[..at], &[whole[at] + 1], &whole[at + 1..]].concat();
    for (bytes, cause) in
        [(whole[..999].to_vec(), "cut short"), (changed(5000), "damaged in its sequences"), (changed(8), "newer swoop")]
    {
        dir.write("bad.swdb", bytes);
        dir.assert_status("search -q q.fa -d bad.swdb --top all", 1, &["bad.swdb", cause]);
        dir.assert_status("info --verify bad.swdb", 1, &["bad.swdb", cause]);
    }
    dir.assert_status("info db.fa", 1, &["not a swoop database"]);
    dir.assert_status("search -q q.fa -d db.swdb --alphabet dna", 2, &["built as protein"]);
}

#[test]
fn a_failed_or_interrupted_run_leaves_the_old_file_and_no_other() {
    let dir = TestDir::with_examples();
    dir.write("odd.fa", ">a\nMK?");
    dir.write("out", "old");
    dir.assert_status("makedb db.fa odd.fa -o out", 1, &["odd.fa"]);
    dir.assert_status("search -q q.fa odd.fa -d db.fa -o out", 1, &["odd.fa"]);

    // The input is larger than a pipe's buffer, so by the end of the write makedb has created its temporary file.
    let mut waiting = LoggedProcess::start(dir.command("makedb - -o out").stdin(Stdio::piped()));
    waiting.child.stdin.as_mut().unwrap().write_all(dir.read("db.fa").as_bytes()).unwrap();
    let _open = waiting.child.stdin.take();
    waiting.signal("TERM");
    assert!(!waiting.child.wait().unwrap().success());
    assert_eq!((dir.files().join(" "), dir.read("out")), ("db.fa odd.fa out q.fa".to_owned(), "old".to_owned()));
}

#[test]
fn a_closed_pipe_ends_quietly_and_a_full_disk_does_not() {
    let dir = TestDir::with_examples();
    let mut command = dir.command("search -q q.fa -d db.fa --composition --top all --outfmt '6 rowscores'");
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    child.stdout.take().unwrap().read_exact(&mut [0]).unwrap();
    let output = child.wait_with_output().unwrap();
    assert_eq!((output.status.code(), text(&output.stderr)), (Some(0), String::new()));
    if cfg!(target_os = "linux") {
        assert_output_status(&dir.command("search -q q.fa -d db.fa -o /dev/full").output().unwrap(), 1, &["No space"]);
    }
}

#[test]
fn doctor_tests_and_times_the_cpu() {
    let report = TestDir::new().run("doctor");
    assert!(report.contains("scalar: self-test passed") && report.contains("GCUPS"), "{report}");
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let dir = TestDir::new();
    dir.write("swoop.bash", dir.run("completions bash"));
    for (words, want) in
        [("ma", "makedb man-pages"), ("search --compo", "--composition"), ("align --mode se", "semiglobal")]
    {
        let script = format!(
            "source ./swoop.bash; COMP_WORDS=(swoop {words}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _swoop swoop ${{COMP_WORDS[COMP_CWORD]}} ${{COMP_WORDS[COMP_CWORD - 1]}}; echo ${{COMPREPLY[*]}}"
        );
        let Some(mut bash) = dir.external_command("bash") else { return };
        assert_eq!(run_ok(bash.args(["-c", &script])).trim(), want);
    }
    assert!(
        dir.run("completions zsh").starts_with("#compdef swoop") && dir.run("completions fish").contains("-l max-hsps")
    );
    dir.assert_status("completions csh", 2, &["bash", "zsh"]);
}

#[test]
fn man_pages_have_every_flag_and_no_secret_of_the_environment() {
    let dir = TestDir::new();
    run_ok(dir.command("man-pages man/man1").env("SWOOP_NATS", "nats://user:secret@broker"));
    for command in ["search", "makedb", "align", "find", "serve", "worker"] {
        let page = dir.read(&format!("man/man1/swoop-{command}.1")).replace("\\-", "-");
        let help = dir.run(&format!("{command} --help"));
        let flags = help.lines().filter(|line| line.trim_start().starts_with('-'));
        for flag in flags.filter_map(|line| line.split_whitespace().find(|word| word.starts_with("--"))) {
            assert!(page.contains(flag), "{command} {flag}");
        }
        assert!(page.contains(concat!("\"swoop ", env!("CARGO_PKG_VERSION"))), "{command}");
        assert!(!page.contains("secret") && (command != "worker" || page.contains("SWOOP_NATS")));
    }
    dir.write("file", "");
    dir.assert_status("man-pages file", 1, &["file"]);
}
