//! Tests of `search --shard`, and of merging its files.

use crate::support::{TestDir, assert_output_status};

#[test]
fn merged_shards_give_the_single_runs_bytes() {
    let dir = TestDir::with_examples();
    for (count, flags) in [
        (1, ""),
        (3, "--outfmt '7 std rowscores' --top 7"),
        (4, "--outfmt sam --top all --evalue 3"),
        (5, "--outfmt 0 -d q.fa"),
    ] {
        let search = format!("search -q q.fa {flags} {}", if flags.contains("-d") { "" } else { "-d db.fa" });
        let shards: Vec<_> = (1..=count).rev().map(|index| format!("{index}.shard")).collect();
        for index in 1..=count {
            dir.run(&format!("{search} --shard {index}/{count} -o {index}.shard"));
        }
        assert_eq!(dir.run(&format!("merge {}", shards.join(" "))), dir.run(&search), "{flags}");
    }
}

#[test]
fn merge_refuses_missing_repeated_mismatched_and_damaged_shards() {
    let dir = TestDir::with_examples();
    dir.write_fasta("other.fa", &["MKWCHY"]);
    for (name, flags) in [
        ("a", "1/2"),
        ("b", "2/2"),
        ("third", "2/3"),
        ("top", "2/2 --top 3"),
        ("more", "2/2 -q other.fa"),
        ("bigger", "2/2 -d other.fa"),
    ] {
        dir.run(&format!("search -q q.fa -d db.fa -o {name} --shard {flags}"));
    }
    let bytes = std::fs::read(dir.path("b")).unwrap();
    dir.write("cut", &bytes[..bytes.len() - 1]);
    for (shards, cause) in [
        ("a", "2/2 is missing"),
        ("a b a", "repeated"),
        ("a third", "numbers of shards"),
        ("a top", "different options"),
        ("a more", "different queries"),
        ("a bigger", "different databases"),
        ("a cut", "cut: the shard is cut short"),
        ("a q.fa", "not a shard"),
    ] {
        let output = dir.command(&format!("merge {shards}")).output().unwrap();
        assert_output_status(&output, 1, &[cause]);
        assert!(output.stdout.is_empty());
    }
}

#[test]
fn shard_format_version_1_merges() {
    let dir = TestDir::new();
    dir.write("old", include_bytes!("../fixtures/version-1.shard"));
    assert_eq!(dir.run("merge old"), "q\ta\t45\t1\t6M\nq\tc\t45\t1\t6M\n");
}

#[test]
fn shard_format_version_2_merges_and_is_written_only_where_it_is_needed() {
    let dir = TestDir::with_examples();
    dir.write("old", include_bytes!("../fixtures/version-2.shard"));
    assert_eq!(dir.run("merge old"), "q\ta\t45\t1\t1\t18\nq\ta\t45\t-1\t39\t22\n");
    for (flags, version) in [("--top 3 --max-hsps 1", 1), ("--max-hsps 2", 2)] {
        dir.run(&format!("search -q q.fa -d db.fa {flags} --shard 1/1 -o new"));
        assert_eq!(std::fs::read(dir.path("new")).unwrap()[8], version);
    }
}
