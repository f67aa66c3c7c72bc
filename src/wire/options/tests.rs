//! Checks that each option means the same as a flag, as an HTTP parameter and as a protobuf field.

use std::fmt::Debug;

use clap::{Args, Command, FromArgMatches};
use prost::Message;
use swoop_core::internal::options::OptionGroup;

use super::*;
use crate::proto;

fn from_flags<T: Args + FromArgMatches>(flags: &[String]) -> Option<T> {
    let matches = T::augment_args(Command::new("swoop").no_binary_name(true)).try_get_matches_from(flags).ok()?;
    T::from_arg_matches(&matches).ok()
}

/// Tries a few values for each flag of `T`, whose message is `M`. `resolve` reads the files that flags name, as the
/// command line does.
fn every_flag_is_a_parameter_and_survives_the_wire<T, M>(resolve: fn(&mut T))
where
    T: Args + FromArgMatches + OptionGroup + PartialEq + Debug + for<'a> TryFrom<&'a M, Error: Debug>,
    M: Message + Default + for<'a> From<&'a T>,
{
    assert_eq!(from_flags::<T>(&[]), Some(T::default()));
    assert_eq!(T::try_from(&M::default()).unwrap(), T::default());
    let folder = tempfile::tempdir().unwrap();
    let mut command = T::augment_args(Command::new("swoop").disable_help_flag(true));
    command.build();
    for flag in command.get_arguments() {
        let name = flag.get_long().unwrap();
        let mut values: Vec<String> = flag.get_possible_values().iter().map(|value| value.get_name().into()).collect();
        match name {
            "matrix" => values.push("PAM30".into()),
            _ if flag.get_action().takes_values() => values.extend(["4", "all", "0", "-2", "1e-5"].map(String::from)),
            _ => values = vec![String::new()],
        }
        let mut changes = 0;
        for value in values.iter().filter(|value| !name.ends_with("taxids") || *value == "4") {
            let file = folder.path().join("list");
            std::fs::write(&file, value).unwrap();
            let text = if name.ends_with("ids") { file.to_str().unwrap() } else { value };
            let flag = if value.is_empty() { format!("--{name}") } else { format!("--{name}={text}") };
            let mut set = T::default();
            let outcome = set.set(name, value).unwrap_or_else(|| panic!("{name} is no HTTP parameter"));
            let Some(mut options) = from_flags::<T>(&[flag]) else {
                assert!(outcome.is_err(), "only HTTP takes {name}={value}");
                continue;
            };
            resolve(&mut options);
            assert_eq!((outcome, &set), (Ok(()), &options), "{name}={value}");
            let received = M::decode(&M::from(&options).encode_to_vec()[..]).unwrap();
            assert_eq!(T::try_from(&received).unwrap(), options, "{name}={value} is lost on the wire");
            changes += usize::from(options != T::default());
        }
        assert!(changes > 0, "no value was tried for {name}");
    }
}

#[test]
fn every_option_has_one_meaning_as_a_flag_a_parameter_and_a_field() {
    every_flag_is_a_parameter_and_survives_the_wire::<SearchOptions, proto::SearchOptions>(|options| {
        options.lists.read_files().unwrap()
    });
    every_flag_is_a_parameter_and_survives_the_wire::<AlignOptions, proto::AlignRequest>(|_| ());
}

#[test]
fn only_options_that_a_release_lacks_are_required_features() {
    let flags = ["--top=3", "--max-hsps=1", "--gap-open=9", "--split-drop=0", "--db-gencode=4"].map(String::from);
    assert_eq!(from_flags::<SearchOptions>(&flags).unwrap().required_features(), ["split-drop", "db-gencode"]);
}
