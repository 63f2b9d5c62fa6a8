//! Flags that take one of the words of a scenario's key.

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// The words, and what they mean, come from the type's schema, so that the lower folders need no clap.
pub fn choice<T: JsonSchema + DeserializeOwned + Clone + Send + Sync + 'static>() -> impl TypedValueParser<Value = T> {
    let schema = schemars::schema_for!(T).to_value();
    let forms = schema["oneOf"].as_array().map_or(std::slice::from_ref(&schema), Vec::as_slice);
    let words = |form: &Value| -> Vec<PossibleValue> {
        let word = |word: &Value| Some(PossibleValue::new(&*word.as_str()?.to_owned().leak()));
        let explained =
            word(&form["const"]).map(|word| word.help(form["description"].as_str().unwrap_or_default().to_owned()));
        form["enum"].as_array().into_iter().flatten().filter_map(word).chain(explained).collect()
    };
    PossibleValuesParser::new(forms.iter().flat_map(words)).try_map(|word| serde_json::from_value(word.into()))
}
