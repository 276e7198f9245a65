//! The settings as ROS parameters.
//!
//! r2r's own services cannot mark a parameter read-only, nor check several together, and end for
//! good when a caller hangs up.

use std::sync::{Arc, Mutex};

use r2r::rcl_interfaces::msg::{
    ListParametersResult, Parameter, ParameterDescriptor, ParameterValue, SetParametersResult,
};
use r2r::rcl_interfaces::srv::{
    DescribeParameters, GetParameterTypes, GetParameters, ListParameters, SetParameters,
    SetParametersAtomically,
};
use serde_yaml::Value;
use tokio::sync::watch;

use super::lock;
use super::runtime::Runtime;
use crate::config::{Overrides, Preset, Settings};
use crate::error::{Result, bail};
use crate::schema::Setting;

const SIM_TIME: &str = "use_sim_time";
const ORIGIN: &str = "parameters";

/// Values of `rcl_interfaces/ParameterType`.
const BOOL: u8 = 1;
const INTEGER: u8 = 2;
const DOUBLE: u8 = 3;
const STRING: u8 = 4;

pub struct Parameters {
    implied: Overrides,
    /// The file and the command line.
    at_start: Overrides,
    /// The latest value of each key that was set since.
    changes: Vec<(String, Value)>,
    settings: watch::Sender<Settings>,
    pub use_sim_time: bool,
}

/// Changing one of these would move the pose to another frame, or needs new connections.
fn is_fixed(key: &str) -> bool {
    key.starts_with("frames.") || [SIM_TIME, "threads", "input.topic"].contains(&key)
}

impl Parameters {
    /// Puts the parameters that `node` was started with over `user`.
    pub fn new(node: &r2r::Node, mut user: Overrides) -> Result<Self> {
        use r2r::ParameterValue::{Bool, Double, Integer, String};
        let mut use_sim_time = user.get(SIM_TIME).and_then(Value::as_bool).unwrap_or(false);
        for (key, parameter) in lock(&node.params).iter() {
            match (key.as_str(), &parameter.value) {
                (SIM_TIME, Bool(value)) => use_sim_time = *value,
                (SIM_TIME, _) => bail!("`{SIM_TIME}` must be true or false"),
                (_, Bool(value)) => user.set(key, *value, ORIGIN),
                (_, Integer(value)) => user.set(key, *value, ORIGIN),
                (_, Double(value)) => user.set(key, *value, ORIGIN),
                (_, String(value)) => user.set(key, value.as_str(), ORIGIN),
                _ => user.set(key, vec!["a list"], ORIGIN),
            }
        }
        let implied = Overrides::default();
        let settings = watch::Sender::new(Settings::resolve(&implied, &user)?);
        Ok(Self { implied, at_start: user, changes: Vec::new(), settings, use_sim_time })
    }

    pub fn watch(&self) -> watch::Receiver<Settings> {
        self.settings.subscribe()
    }

    /// Takes the preset that the driver's type implies, unless the user chose one.
    pub fn imply(&mut self, preset: Preset) -> Result<()> {
        self.implied = Overrides::default();
        self.implied.set("preset", preset.name(), "the driver");
        self.set(&[])
    }

    /// Sets all of them or none.
    fn set(&mut self, parameters: &[Parameter]) -> Result<()> {
        let mut changes = self.changes.clone();
        for Parameter { name, value } in parameters {
            let key = name.trim().to_lowercase();
            if is_fixed(&key) && *value != self.get(&key) {
                bail!("`{key}` is fixed while the node runs; set it at launch");
            }
            changes.retain(|(other, _)| *other != key);
            changes.push((key, from_message(value)));
        }
        let mut user = self.at_start.clone();
        changes.iter().for_each(|(key, value)| user.set(key, value.clone(), ORIGIN));
        self.settings.send_replace(Settings::resolve(&self.implied, &user)?);
        self.changes = changes;
        Ok(())
    }

    fn values(&self) -> Vec<(String, Value)> {
        let mut values = self.settings.borrow().values();
        values.push((SIM_TIME.into(), self.use_sim_time.into()));
        values
    }

    fn get(&self, name: &str) -> ParameterValue {
        let found = self.values().into_iter().find(|(key, _)| key == name);
        found.map(|(_, value)| to_message(&value)).unwrap_or_default()
    }

    fn describe(&self, name: &str) -> ParameterDescriptor {
        let mut settings = self.settings.borrow().clone();
        let field = settings.fields().into_iter().find(|field| field.key == name);
        let (description, additional_constraints) =
            field.map(|field| (field.description.into(), field.expected)).unwrap_or_default();
        ParameterDescriptor {
            name: name.into(),
            type_: self.get(name).type_,
            description,
            additional_constraints,
            read_only: is_fixed(name),
            // `5` will do for `5.0`, and some numbers may be `auto`.
            dynamic_typing: true,
            ..Default::default()
        }
    }

    fn list(&self, request: &ListParameters::Request) -> ListParametersResult {
        let shallow =
            |rest: &str| request.depth == 0 || (rest.matches('.').count() as u64) < request.depth;
        let under = |key: &str, prefix: &str| {
            key == prefix || key.strip_prefix(&format!("{prefix}.")).is_some_and(shallow)
        };
        let mut names: Vec<_> = self.values().into_iter().map(|(key, _)| key).collect();
        names.retain(|key| match &request.prefixes[..] {
            [] => shallow(key),
            prefixes => prefixes.iter().any(|prefix| under(key, prefix)),
        });
        let mut prefixes: Vec<_> =
            names.iter().filter_map(|key| Some(key.rsplit_once('.')?.0.to_owned())).collect();
        prefixes.dedup();
        ListParametersResult { names, prefixes }
    }

    fn answer(&mut self, parameters: &[Parameter]) -> SetParametersResult {
        let reason = self.set(parameters).err().map(|error| error.to_string().replace('\0', ""));
        SetParametersResult { successful: reason.is_none(), reason: reason.unwrap_or_default() }
    }
}

/// Offers the six services that `ros2 param` uses.
pub fn serve(shared: &Arc<Mutex<Parameters>>, node: &mut r2r::Node, on: &Runtime) -> Result<()> {
    let this = shared.clone();
    on.serve::<ListParameters::Service>(node, "~/list_parameters", move |request| {
        ListParameters::Response { result: lock(&this).list(request) }
    })?;
    let this = shared.clone();
    on.serve::<GetParameters::Service>(node, "~/get_parameters", move |request| {
        let values = request.names.iter().map(|name| lock(&this).get(name)).collect();
        GetParameters::Response { values }
    })?;
    let this = shared.clone();
    on.serve::<GetParameterTypes::Service>(node, "~/get_parameter_types", move |request| {
        let types = request.names.iter().map(|name| lock(&this).get(name).type_).collect();
        GetParameterTypes::Response { types }
    })?;
    let this = shared.clone();
    on.serve::<DescribeParameters::Service>(node, "~/describe_parameters", move |request| {
        let descriptors = request.names.iter().map(|name| lock(&this).describe(name)).collect();
        DescribeParameters::Response { descriptors }
    })?;
    let this = shared.clone();
    on.serve::<SetParameters::Service>(node, "~/set_parameters", move |request| {
        let results = request.parameters.chunks(1).map(|one| lock(&this).answer(one)).collect();
        SetParameters::Response { results }
    })?;
    let this = shared.clone();
    on.serve::<SetParametersAtomically::Service>(node, "~/set_parameters_atomically", move |all| {
        SetParametersAtomically::Response { result: lock(&this).answer(&all.parameters) }
    })
}

fn from_message(value: &ParameterValue) -> Value {
    match value.type_ {
        BOOL => value.bool_value.into(),
        INTEGER => value.integer_value.into(),
        DOUBLE => value.double_value.into(),
        STRING => value.string_value.as_str().into(),
        0 => Value::Null,
        _ => vec!["a list"].into(),
    }
}

fn to_message(value: &Value) -> ParameterValue {
    let mut message = ParameterValue::default();
    if let Some(flag) = value.as_bool() {
        (message.type_, message.bool_value) = (BOOL, flag);
    } else if let Some(whole) = value.as_i64() {
        (message.type_, message.integer_value) = (INTEGER, whole);
    } else if let Some(number) = value.as_f64() {
        (message.type_, message.double_value) = (DOUBLE, number);
    } else if let Some(text) = value.as_str() {
        (message.type_, message.string_value) = (STRING, text.into());
    }
    message
}
