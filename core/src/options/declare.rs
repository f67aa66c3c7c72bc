//! One declaration for all the forms of an option.

/// The options that every release knows. A server, a worker or a shard names the others, so that no
/// older swoop can pass over one in silence.
const BASELINE_OPTIONS: &str = "alignments alphabet dbsize evalue gap-extend gap-open match matrix matrix-text \
    min-score mismatch mode no-screen row-scores strand top";

pub trait OptionGroup: Default {
    /// Sets an option from an HTTP parameter, or gives `None` if there is none of that name. No text is taken as a path.
    fn set(&mut self, name: &str, text: &str) -> Option<Result<(), String>>;

    /// Each option's name, and whether it differs from its default.
    fn changed_by_name(&self) -> Vec<(String, bool)>;

    fn names() -> Vec<String> {
        Self::default().changed_by_name().into_iter().map(|(name, _)| name).collect()
    }

    /// The options in use that some release does not know.
    fn required_features(&self) -> Vec<String> {
        let is_new = |name: &str| !BASELINE_OPTIONS.split_whitespace().any(|known| known == name);
        self.changed_by_name()
            .into_iter()
            .filter(|(name, changed)| *changed && is_new(name))
            .map(|(name, _)| name)
            .collect()
    }
}

pub fn name_of(field: &str) -> String {
    field.trim_start_matches("r#").replace('_', "-")
}

/// Declares a struct of options, with its flags, its HTTP parameters and its defaults.
///
/// - `flags` are `name: Type = "default" => its fields in the protobuf message`, under clap's attributes. The
///   flag and the HTTP parameter have that name. The type must implement `FromParameter`.
/// - `groups` are other [`OptionGroup`] structs.
/// - `implied` are switches that the choice of output sets.
///
/// It also exports the macro that `fields in` names. That passes the list of options and their protobuf fields to
/// another macro, from which the `swoop` package makes its conversions. So this crate needs no protobuf.
macro_rules! declare {
    (
        $(#[$about:meta])*
        $name:ident, fields in $list:ident;
        flags { $($(#[$attribute:meta])* $flag:ident: $type:ty $(= $default:literal)? => $($field:ident)+,)* }
        groups { $($group:ident: $group_type:ty => $($group_field:ident)+,)* }
        implied { $($implied:ident)* }
    ) => {
        #[derive(Clone, Debug, PartialEq)]
        #[cfg_attr(feature = "clap", derive(clap::Args) $(, $about)*)]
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
                let (default, name_of) = (Self::default(), $crate::options::declare::name_of);
                let flags = vec![$((name_of(stringify!($flag)), self.$flag != default.$flag)),*];
                [flags, $(self.$group.changed_by_name(),)* vec![$((name_of(stringify!($implied)), self.$implied)),*]].concat()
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
    (@default $text:literal) => { $crate::options::parameter::FromParameter::parse($text).expect("the default is valid") };
}
pub(super) use declare;
