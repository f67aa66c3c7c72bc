//! The `declare!` macro, which makes an option's flag, HTTP parameter and default from one entry, and the trait that
//! its structs implement.

/// The options that every release knows. Servers, workers and shards exchange the names of all other options, so that
/// an older swoop cannot silently ignore one.
const BASELINE_OPTIONS: &str = "alignments alphabet dbsize evalue gap-extend gap-open match matrix matrix-text \
    min-score mismatch mode no-screen row-scores strand top";

/// A struct of options that can be set and listed by name.
pub trait OptionGroup: Default {
    /// Sets an option from an HTTP parameter. Gives `None` if the group has no option of that name. Unlike a flag's
    /// value, `text` is never taken as a path.
    fn set(&mut self, name: &str, text: &str) -> Option<Result<(), String>>;

    /// Each option's name, and whether it differs from its default.
    fn changed_by_name(&self) -> Vec<(String, bool)>;

    fn names() -> Vec<String> {
        Self::default().changed_by_name().into_iter().map(|(name, _)| name).collect()
    }

    /// The names of the options in use that some release does not know. Whoever runs the request must support them.
    fn required_features(&self) -> Vec<String> {
        let is_new = |name: &str| !BASELINE_OPTIONS.split_whitespace().any(|known| known == name);
        self.changed_by_name()
            .into_iter()
            .filter(|(name, changed)| *changed && is_new(name))
            .map(|(name, _)| name)
            .collect()
    }
}

/// The name of the flag and the HTTP parameter for a field.
pub fn name_of(field: &str) -> String {
    field.trim_start_matches("r#").replace('_', "-")
}

/// Declares a struct of options, with its flags, its HTTP parameters and its defaults.
///
/// - `flags` are `name: Type = "default" => its fields in the protobuf message`, under clap's attributes. The flag and
///   the HTTP parameter have that name, and the doc comment is the flag's help. The type must implement
///   `FromParameter`.
/// - `groups` are other [`OptionGroup`] structs, whose options are included.
/// - `implied` are booleans with no flag of their own, which are set from the output that is asked for.
///
/// Describe the struct with a `//` comment: clap would take a doc comment as the `about` text of the command.
///
/// `declare!` also exports a macro, under the name after `fields in`. That macro passes the options and their protobuf
/// fields to a callback macro, with which the root package generates its conversions. So this crate does not depend on
/// protobuf.
macro_rules! declare {
    (
        $(#[$struct_attribute:meta])*
        $name:ident, fields in $list:ident;
        flags { $($(#[$attribute:meta])* $flag:ident: $type:ty $(= $default:literal)? => $($field:ident)+,)* }
        groups { $($group:ident: $group_type:ty => $($group_field:ident)+,)* }
        implied { $($implied:ident)* }
    ) => {
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(feature = "clap", derive(clap::Args) $(, $struct_attribute)*)]
        pub struct $name {
            $(#[cfg_attr(feature = "clap", $($attribute,)* $(arg(default_value = $default))?)] pub $flag: $type,)*
            $(#[cfg_attr(feature = "clap", command(flatten))] pub $group: $group_type,)*
            $(#[cfg_attr(feature = "clap", arg(skip))] pub $implied: bool,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($flag: declare!(@default $($default)?),)*
                    $($group: Default::default(),)*
                    $($implied: false,)*
                }
            }
        }

        impl $crate::options::declare::OptionGroup for $name {
            fn set(&mut self, name: &str, text: &str) -> Option<Result<(), String>> {
                $(if name == $crate::options::declare::name_of(stringify!($flag)) {
                    return Some($crate::options::parameter::FromParameter::parse(text).map(|value| self.$flag = value));
                })*
                None$(.or_else(|| self.$group.set(name, text)))*
            }

            fn changed_by_name(&self) -> Vec<(String, bool)> {
                let default = Self::default();
                let name_of = $crate::options::declare::name_of;
                let flags = vec![$((name_of(stringify!($flag)), self.$flag != default.$flag)),*];
                let implied = vec![$((name_of(stringify!($implied)), self.$implied)),*];
                [flags, $(self.$group.changed_by_name(),)* implied].concat()
            }
        }

        #[doc(hidden)]
        #[macro_export]
        macro_rules! $list {
            ($callback:ident $arguments:tt) => {
                $callback!($arguments $($flag: $($field)+,)* $($group: $($group_field)+,)* $($implied: $implied,)*);
            };
        }
    };
    (@default) => { Default::default() };
    (@default $text:literal) => {
        $crate::options::parameter::FromParameter::parse($text).expect("the default is valid")
    };
}
pub(super) use declare;
