//! How a part declares its settings.
//!
//! One declaration gives a setting its type, default, limits and description. The YAML reader,
//! `--set`, the ROS parameters and the reference page all work from the resulting [`Field`]s.

use std::ops::RangeInclusive;

use serde_yaml::Value;

/// A value that one dotted key holds.
pub trait Leaf {
    /// What may be written, to finish the sentence "expected ...".
    fn expected() -> String
    where
        Self: Sized;
    fn parse(value: &Value) -> Option<Self>
    where
        Self: Sized;
    fn value(&self) -> Value;
}

/// One setting inside a settings struct.
pub struct Field<'a> {
    pub key: String,
    #[cfg_attr(not(feature = "ros"), allow(dead_code, reason = "the node describes parameters"))]
    pub description: &'static str,
    pub expected: String,
    pub value: Value,
    assign: Box<dyn FnMut(&Value) -> bool + 'a>,
}

impl Field<'_> {
    /// Stores `value`. Returns false, and changes nothing, if it is not what the field expects.
    pub fn assign(&mut self, value: &Value) -> bool {
        (self.assign)(value)
    }
}

/// What a declaration says of a setting besides its type.
pub struct Declaration {
    pub key: String,
    pub description: &'static str,
    pub limits: Option<RangeInclusive<f64>>,
}

/// A [`Leaf`], or a struct of settings.
pub trait Setting {
    fn collect<'a>(&'a mut self, declaration: Declaration, fields: &mut Vec<Field<'a>>);

    fn fields(&mut self) -> Vec<Field<'_>> {
        let mut fields = Vec::new();
        self.collect(
            Declaration { key: String::new(), description: "", limits: None },
            &mut fields,
        );
        fields
    }
}

impl<T: Leaf> Setting for T {
    fn collect<'a>(&'a mut self, declaration: Declaration, fields: &mut Vec<Field<'a>>) {
        let Declaration { key, description, limits } = declaration;
        let expected = match &limits {
            Some(limits) => {
                format!("{} from {} to {}", T::expected(), limits.start(), limits.end())
            }
            None => T::expected(),
        };
        let value = self.value();
        let within_limits = move |parsed: &T| match (&limits, parsed.value().as_f64()) {
            (Some(limits), Some(number)) => limits.contains(&number),
            _ => true,
        };
        let assign = Box::new(move |value: &Value| {
            T::parse(value).filter(&within_limits).map(|parsed| *self = parsed).is_some()
        });
        fields.push(Field { key, description: description.trim(), expected, value, assign });
    }
}

impl Leaf for f64 {
    fn expected() -> String {
        "a number".into()
    }

    fn parse(value: &Value) -> Option<Self> {
        value.as_f64().or_else(|| value.as_str()?.trim().parse().ok()).filter(|n| n.is_finite())
    }

    fn value(&self) -> Value {
        Value::from(*self)
    }
}

impl Leaf for usize {
    fn expected() -> String {
        "a whole number".into()
    }

    fn parse(value: &Value) -> Option<Self> {
        f64::parse(value).filter(|n| *n >= 0.0 && n.fract() == 0.0).map(|n| n as usize)
    }

    fn value(&self) -> Value {
        Value::from(*self)
    }
}

impl Leaf for bool {
    fn expected() -> String {
        "true or false".into()
    }

    fn parse(value: &Value) -> Option<Self> {
        // ROS reads YAML 1.1, where yes, no, on and off are booleans too.
        value.as_bool().or_else(|| match value.as_str()?.trim().to_lowercase().as_str() {
            "true" | "yes" | "on" => Some(true),
            "false" | "no" | "off" => Some(false),
            _ => None,
        })
    }

    fn value(&self) -> Value {
        Value::from(*self)
    }
}

impl Leaf for String {
    fn expected() -> String {
        "text".into()
    }

    fn parse(value: &Value) -> Option<Self> {
        match value {
            Value::Null => Some(String::new()),
            Value::String(text) => Some(text.clone()),
            Value::Number(number) => Some(number.to_string()),
            _ => None,
        }
    }

    fn value(&self) -> Value {
        Value::from(self.as_str())
    }
}

/// `None` is written `auto`: ROS parameters have no null.
impl<T: Leaf> Leaf for Option<T> {
    fn expected() -> String {
        format!("auto, or {}", T::expected())
    }

    fn parse(value: &Value) -> Option<Self> {
        let automatic = |text: &str| text.is_empty() || text.eq_ignore_ascii_case("auto");
        if value.is_null() || value.as_str().is_some_and(automatic) {
            return Some(None);
        }
        T::parse(value).map(Some)
    }

    fn value(&self) -> Value {
        self.as_ref().map_or(Value::from("auto"), T::value)
    }
}

/// Declares a struct of settings. A field reads `name: Type = default;`, or
/// `name: Type = default, low..=high;` for a number. A field whose type is itself such a struct
/// puts its name in front of that struct's keys; `..name: Type;`, listed first, does not.
macro_rules! settings {
    (
        $(#[doc = $struct_doc:literal])*
        pub struct $name:ident {
            $(..$included:ident: $included_type:ty;)*
            $($(#[doc = $doc:literal])*
            $field:ident: $type:ty = $default:expr $(, $limits:expr)?;)*
        }
    ) => {
        $(#[doc = $struct_doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name {
            $(pub $included: $included_type,)*
            $($(#[doc = $doc])* pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($included: Default::default(),)* $($field: $default,)* }
            }
        }

        impl $crate::schema::Setting for $name {
            fn collect<'a>(
                &'a mut self,
                parent: $crate::schema::Declaration,
                fields: &mut Vec<$crate::schema::Field<'a>>,
            ) {
                $(self.$included.collect(parent.child("", "", None), fields);)*
                $(
                    let limits = None$(.or(Some(
                        f64::from(*$limits.start())..=f64::from(*$limits.end()),
                    )))?;
                    let child = parent.child(stringify!($field), concat!($($doc),*), limits);
                    self.$field.collect(child, fields);
                )*
            }
        }
    };
}
pub(crate) use settings;

impl Declaration {
    pub fn child(
        &self,
        name: &str,
        description: &'static str,
        limits: Option<RangeInclusive<f64>>,
    ) -> Self {
        let key = format!("{}.{name}", self.key).trim_matches('.').to_owned();
        Self { key, description, limits }
    }
}

/// Declares an enum that a setting selects by name: `Variant = "name",`.
macro_rules! choice {
    (
        $(#[doc = $enum_doc:literal])*
        pub enum $name:ident { $($(#[doc = $doc:literal])* $variant:ident = $text:literal,)+ }
    ) => {
        $(#[doc = $enum_doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum $name { $($(#[doc = $doc])* $variant,)+ }

        impl $name {
            pub const ALL: &[Self] = &[$(Self::$variant,)+];

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $text,)+ }
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
                formatter.pad(self.name())
            }
        }

        impl $crate::schema::Leaf for $name {
            fn expected() -> String {
                format!("one of {}", [$($text),+].join(", "))
            }

            fn parse(value: &serde_yaml::Value) -> Option<Self> {
                let wanted = value.as_str()?.trim().replace('_', "-");
                let named = |choice: &Self| choice.name().replace('_', "-").eq_ignore_ascii_case(&wanted);
                Self::ALL.iter().copied().find(named)
            }

            fn value(&self) -> serde_yaml::Value {
                self.name().into()
            }
        }
    };
}
pub(crate) use choice;
