//! Keys and values as someone wrote them, not yet checked.

use serde_yaml::Value;

use super::Settings;
use crate::error::{Context, Result, bail};

/// ROS's own parameters, which share a file with ours.
const ROS_OWN: [&str; 3] = ["use_sim_time", "qos_overrides", "start_type_description_service"];

#[derive(Clone, Debug)]
struct Entry {
    key: String,
    value: Value,
    /// Where it was written, for error messages.
    origin: String,
}

/// Later entries win.
#[derive(Clone, Debug, Default)]
pub struct Overrides(Vec<Entry>);

impl Overrides {
    pub fn set(&mut self, key: &str, value: impl Into<Value>, origin: &str) {
        self.0.push(Entry { key: key.trim().into(), value: value.into(), origin: origin.into() });
    }

    /// Adds `KEY=VALUE`, or ROS's `KEY:=VALUE`.
    pub fn add_assignment(&mut self, assignment: &str, origin: &str) -> Result<()> {
        let Some((key, text)) = assignment.split_once('=') else {
            bail!("{origin} {assignment}: expected KEY=VALUE, such as estimator=orora");
        };
        let value = serde_yaml::from_str(text).unwrap_or_else(|_| Value::from(text));
        self.set(key.trim_end_matches(':'), value, origin);
        Ok(())
    }

    /// Adds a YAML file's text: nested or dotted keys, plain or under `ros__parameters`.
    pub fn add_yaml(&mut self, text: &str, origin: &str) -> Result<()> {
        let mut root: Value =
            serde_yaml::from_str(text).about(format!("{origin}: not valid YAML"))?;
        root.apply_merge().about(origin)?;
        if !root.is_null() && !root.is_mapping() {
            bail!("{origin}: expected lines of `key: value`, such as `estimator: orora`");
        }
        let mut sections = Vec::new();
        ros_sections("", &root, &mut sections);
        if sections.is_empty() {
            self.flatten("", &root, origin);
            return Ok(());
        }
        if let Some(stray) = stray_key(&root) {
            bail!("{origin}: `{stray}` is outside `ros__parameters`; indent it under that");
        }
        let general = |node: &str| node.ends_with('*');
        let ours = |node: &str| node.rsplit('/').next() == Some("radar_odom");
        let names: Vec<_> = sections.iter().map(|(node, _)| node.clone()).collect();
        // A file for one renamed node is meant for us; among several, only the name can tell.
        if sections.len() > 1 {
            sections.retain(|(node, _)| general(node) || ours(node));
        }
        if sections.is_empty() || sections.iter().filter(|(node, _)| ours(node)).count() > 1 {
            bail!(
                "{origin}: has parameters for {}; keep one section for this radar, named `radar_odom`",
                names.join(", ")
            );
        }
        if sections.len() < names.len() && !sections.iter().any(|(node, _)| ours(node)) {
            tracing::warn!(
                "{origin}: of {}, only the wildcard applies to radar_odom",
                names.join(", ")
            );
        }
        sections.sort_by_key(|(node, _)| !general(node));
        sections.iter().for_each(|(_, parameters)| self.flatten("", parameters, origin));
        Ok(())
    }

    pub fn sets(&self, key: &str) -> bool {
        self.get(key).is_some()
    }

    pub fn get(&self, key: &str) -> Option<&Value> {
        self.0.iter().rfind(|entry| entry.key.eq_ignore_ascii_case(key)).map(|entry| &entry.value)
    }

    pub fn extend(&mut self, later: Self) {
        self.0.extend(later.0);
    }

    pub fn apply(&self, settings: &mut Settings) -> Result<()> {
        let is_ours =
            |entry: &&Entry| !entry.key.split('.').take(1).any(|top| ROS_OWN.contains(&top));
        let mut ours = self.0.iter().filter(is_ours);
        ours.try_for_each(|entry| settings.set(&entry.key, &entry.value).about(&entry.origin))
    }

    fn flatten(&mut self, key: &str, value: &Value, origin: &str) {
        let is_section = || {
            let prefix = format!("{key}.");
            key.is_empty()
                || Settings::default().values().iter().any(|(k, _)| k.starts_with(&prefix))
        };
        match value {
            Value::Mapping(children) => {
                for (name, child) in children {
                    let key = format!("{key}.{}", name_of(name));
                    self.flatten(key.trim_start_matches('.'), child, origin);
                }
            }
            // A section whose lines are all commented out.
            Value::Null if is_section() => {}
            _ => self.set(key, value.clone(), origin),
        }
    }
}

fn name_of(key: &Value) -> String {
    let written = || serde_yaml::to_string(key).unwrap_or_default().trim().to_owned();
    key.as_str().map_or_else(written, str::to_owned)
}

/// In a file of ROS's form, a key with a value that no `ros__parameters` holds.
fn stray_key(value: &Value) -> Option<String> {
    let mut others =
        value.as_mapping()?.iter().filter(|(name, _)| name_of(name) != "ros__parameters");
    others.find_map(|(name, child)| match child {
        Value::Mapping(_) | Value::Null => stray_key(child),
        _ => Some(name_of(name)),
    })
}

/// Collects each `ros__parameters` mapping with the path of the node that it is for.
fn ros_sections<'a>(node: &str, value: &'a Value, sections: &mut Vec<(String, &'a Value)>) {
    for (name, child) in value.as_mapping().into_iter().flatten() {
        match name_of(name).as_str() {
            "ros__parameters" => sections.push((node.to_owned(), child)),
            name => ros_sections(&format!("{node}/{}", name.trim_matches('/')), child, sections),
        }
    }
}
