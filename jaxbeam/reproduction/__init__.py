"""The paper's figures and claims, drawn and measured from runs."""
