"""The paper's split Bregman scheme."""
