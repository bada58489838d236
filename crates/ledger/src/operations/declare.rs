//! The two macros that build one enum out of declarations in many files.
//!
//! Programs match on `Operation::Deposit { account, .. }`, so the fields have to be the variant's own,
//! and cannot be a struct in the operation's file. So `operation!` keeps each declaration in a
//! small macro, and `operations!` calls those one after another until it has collected them all.

/// Declares a kind of operation: its variant, its name on the command line, and its fields in the
/// order in which they are stored. It defines `Fields`, which borrows those fields, and for which the
/// file then implements [`Rules`](super::rules::Rules) and `Display`.
macro_rules! operation {
    ($(#[$doc:meta])* $kind:ident = $name:literal { $($(#[$note:meta])* $field:ident: $type:ty,)* }) => {
        #[derive(Clone, Copy)]
        pub(super) struct Fields<'a> { $(pub(super) $field: &'a $type,)* }

        keep_declaration! { ($) $(#[$doc])* $kind = $name { $($(#[$note])* $field: $type,)* } }
    };
}

/// `$d` is a dollar sign, which a macro that defines another macro cannot write by itself.
macro_rules! keep_declaration {
    (($d:tt) $($declaration:tt)*) => {
        macro_rules! append_declaration {
            ($d($d collected:tt)*) => { operations! { $d($d collected)* $($declaration)* } };
        }
        pub(super) use append_declaration;
    };
}

/// Defines `Operation` and `Kind` from the listed modules, with a `match` for each of their rules.
macro_rules! operations {
    ([$next:ident $($rest:ident)*] $($collected:tt)*) => {
        $next::append_declaration! { [$($rest)*] $($collected)* $next }
    };
    ([] $(
        $module:ident $(#[$doc:meta])* $kind:ident = $name:literal
        { $($(#[$note:meta])* $field:ident: $type:ty,)* }
    )*) => {
        /// A change to the ledger.
        #[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Operation {
            $($(#[$doc])* #[non_exhaustive] $kind { $($(#[$note])* $field: $type,)* },)*
        }

        /// An [`Operation`] as Lockstep's own crates match on it. It is exhaustive, so a new kind or
        /// field stops their build until it is handled.
        #[doc(hidden)]
        #[allow(clippy::exhaustive_enums)]
        pub enum OperationView<'a> {
            $($kind { $($field: &'a $type,)* },)*
        }

        /// Which [`Operation`] something is, without its fields.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum Kind {
            $(#[doc = concat!("`", $name, "`")] $kind,)*
        }

        impl Kind {
            /// Every kind.
            pub const ALL: &[Self] = &[$(Self::$kind),*];

            /// Its name, as on the command line.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$kind => $name,)* }
            }

            /// Whether a short update of this kind can ask for any number of postings.
            #[inline]
            pub fn may_be_costly(self) -> bool {
                match self { $(Self::$kind => $module::Fields::MAY_BE_COSTLY,)* }
            }

            /// Whether an update of this kind may be given a value date.
            pub fn takes_date(self) -> bool {
                match self { $(Self::$kind => $module::Fields::POSTS,)* }
            }

            /// Whether an update of this kind is a payment, and so may be forced.
            pub fn takes_force(self) -> bool {
                match self { $(Self::$kind => $module::Fields::PAYS,)* }
            }

            fn names_all_it_changes(self) -> bool {
                match self { $(Self::$kind => $module::Fields::NAMES_ALL_IT_CHANGES,)* }
            }

            /// Whether an operation of this kind may be a step of a group.
            pub fn may_be_step(self) -> bool {
                match self { $(Self::$kind => $module::Fields::MAY_BE_STEP,)* }
            }
        }

        impl Operation {
            /// Which operation it is.
            #[inline]
            pub fn kind(&self) -> Kind {
                match self { $(Self::$kind { .. } => Kind::$kind,)* }
            }

            #[doc(hidden)]
            #[inline]
            pub fn view(&self) -> OperationView<'_> {
                match self { $(Self::$kind { $($field),* } => OperationView::$kind { $($field),* },)* }
            }

            /// Its fields as a line of the log shows them, under their keys and in their order.
            #[doc(hidden)]
            pub fn shown(&self) -> Shown<'_> {
                match self { $(Self::$kind { $($field),* } => $module::Fields { $($field),* }.shown(),)* }
            }

            /// Checks what a client may not submit, even though the log may have it.
            #[doc(hidden)]
            #[inline]
            pub fn check_from_client(&self) -> Result<(), Invalid> {
                match self {
                    $(Self::$kind { $($field),* } => $module::Fields { $($field),* }.check_from_client(),)*
                }
            }

            /// The key and the text of a name that it brings into use.
            #[doc(hidden)]
            #[inline]
            pub fn new_name(&self) -> Option<(&'static str, &str)> {
                match self { $(Self::$kind { $($field),* } => $module::Fields { $($field),* }.new_name(),)* }
            }

            #[inline]
            pub(crate) fn apply(&self, ledger: &mut Ledger, context: Context) -> Result<Begun, Stop> {
                match self {
                    $(Self::$kind { $($field),* } => $module::Fields { $($field),* }.apply(ledger, context).map(Begun::from),)*
                }
            }

            /// The id of the earlier update that it is about: a hold, a lock request, or what is reversed
            /// or refunded.
            #[inline]
            pub fn subject(&self) -> Option<&UpdateId> {
                match self { $(Self::$kind { $($field),* } => None$(.or($field.subject()))*,)* }
            }

            #[inline]
            fn names(&self) -> Names<'_> {
                let mut names = Names::default();
                match self { $(Self::$kind { $($field),* } => { $($field.add_to(&mut names);)* })* }
                names
            }
        }

        impl fmt::Display for Operation {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match self { $(Self::$kind { $($field),* } => $module::Fields { $($field),* }.fmt(f),)* }
            }
        }
    };
}
