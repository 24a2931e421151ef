//! The flags that say which model to fit.

use serde::{Deserialize, Serialize};

use super::ConfigError;
use super::number::{finite, within};
use crate::detect::{KernelName, ModelSettings, Scale};
use crate::svm::Kind;

/// All but `--nu`, which each command takes in its own way.
#[derive(clap::Args, Serialize, Deserialize, Default, Clone, Debug, PartialEq)]
#[serde(default, rename_all = "kebab-case")]
#[command(next_help_heading = "Model")]
pub(crate) struct ModelFlags {
    /// auto is rbf for named features, and linear for LIBSVM and text [default: auto]
    #[arg(long, value_enum)]
    pub kernel: Option<KernelFlag>,

    /// auto is svdd for a linear kernel over standardised features, else one-class; nu-svm is
    /// for `train` and `tune` [default: auto]
    #[arg(long, value_enum)]
    pub kind: Option<KindFlag>,

    /// auto is standard for named features, and unit length for LIBSVM and text [default: auto]
    #[arg(long, value_enum)]
    pub scale: Option<ScaleFlag>,

    /// The kernel's width or slope [default: 1 / columns of input]
    #[arg(long, value_parser = finite, allow_negative_numbers = true)]
    pub gamma: Option<f64>,

    /// The constant term of the poly and sigmoid kernels [default: 0]
    #[arg(long, value_parser = finite, allow_negative_numbers = true)]
    pub coef0: Option<f64>,

    /// The degree of the poly kernel [default: 3]
    #[arg(long)]
    pub degree: Option<u32>,

    /// The solver stops when no KKT violation is larger, as in LIBSVM [default: 0.001]
    #[arg(long, value_parser = finite, allow_negative_numbers = true)]
    pub eps: Option<f64>,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum KernelFlag {
    Auto,
    Rbf,
    Linear,
    Poly,
    Sigmoid,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum KindFlag {
    Auto,
    OneClass,
    Svdd,
    NuSvm,
}

#[derive(clap::ValueEnum, Serialize, Deserialize, Clone, Copy, Debug, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ScaleFlag {
    Auto,
    Standard,
    Unit,
    None,
}

impl ModelFlags {
    /// A caller that can fit a nu-SVM looks at `kind` itself; here it counts as one-class.
    pub(crate) fn resolve(&self, nu: f64) -> Result<ModelSettings, ConfigError> {
        let defaults = ModelSettings::default();
        let settings = ModelSettings {
            kernel: match self.kernel {
                None | Some(KernelFlag::Auto) => None,
                Some(KernelFlag::Rbf) => Some(KernelName::Rbf),
                Some(KernelFlag::Linear) => Some(KernelName::Linear),
                Some(KernelFlag::Poly) => Some(KernelName::Poly),
                Some(KernelFlag::Sigmoid) => Some(KernelName::Sigmoid),
            },
            kind: match self.kind {
                None | Some(KindFlag::Auto) => None,
                Some(KindFlag::OneClass | KindFlag::NuSvm) => Some(Kind::OneClass),
                Some(KindFlag::Svdd) => Some(Kind::Svdd),
            },
            scale: match self.scale {
                None | Some(ScaleFlag::Auto) => None,
                Some(ScaleFlag::Standard) => Some(Scale::Standard),
                Some(ScaleFlag::Unit) => Some(Scale::Unit),
                Some(ScaleFlag::None) => Some(Scale::None),
            },
            nu,
            gamma: self.gamma,
            coef0: self.coef0.unwrap_or(defaults.coef0),
            degree: within("degree", self.degree, defaults.degree, 1..=20)?,
            eps: self.eps.unwrap_or(defaults.eps),
        };
        // Dense input is the stricter case: only there does `auto` use gamma.
        settings.params(false, 1).map_err(|error| ConfigError(error.to_string()))?;
        Ok(settings)
    }
}
