"""FedAvg on LoRA adapters of a small language model. Each worker writes about one subject.

It needs `pip install transformers peft`, and downloads 350 MB on its first run.
"""

import random
from typing import Any

import dingo_optim as dingo
import peft
import torch
import transformers
from torch import Tensor, nn

MODEL = "distilbert/distilgpt2"
SUBJECTS = ["the tide", "my garden", "the night train", "our old printer"]
REMARKS = ["is late again", "never rests", "was quiet for most of the week", "surprised us"]
OPTIONS = {"learning_rate": 0.05, "steps": 2, "batch_size": 8}


def adapted_model() -> Any:
    """Its frozen body may be bfloat16 too, which suits a GPU. The adapters stay float32."""
    torch.manual_seed(0)
    body = transformers.AutoModelForCausalLM.from_pretrained(MODEL, dtype=torch.float32)
    adapters = peft.LoraConfig(r=4, lora_alpha=32, target_modules=["c_attn"], fan_in_fan_out=True)
    return peft.get_peft_model(body, adapters)


def padded_texts() -> tuple[dict[str, Tensor], Tensor, list[int]]:
    """The model's inputs, the tokens to predict, and the worker who holds each text."""
    draw = random.Random(0)
    owners = [worker for worker in range(len(SUBJECTS)) for _ in range(16)]
    texts = [f"Day {draw.randrange(9)}: {SUBJECTS[i]} {draw.choice(REMARKS)}." for i in owners]
    tokenizer = transformers.AutoTokenizer.from_pretrained(MODEL)
    tokenizer.pad_token = tokenizer.eos_token
    inputs = dict(tokenizer(texts, padding=True, return_tensors="pt"))
    return inputs, inputs["input_ids"].masked_fill(inputs["attention_mask"] == 0, -100), owners


def token_loss(output: Any, tokens: Tensor) -> Tensor:
    """A mean over tokens is no mean over rows, so it needs the training mode."""
    logits = output.logits[:, :-1].flatten(0, 1).float()
    return nn.functional.cross_entropy(logits, tokens[:, 1:].flatten())


def train(model: nn.Module, iterations: int) -> dingo.Result:
    inputs, tokens, owners = padded_texts()
    given: Any = {"partition": owners, "l2": 0, "stop": {"iterations": iterations}, "mode": "train"}
    return dingo.minimize(model, token_loss, inputs, tokens, "fedavg", OPTIONS, **given)


if __name__ == "__main__":
    trace = train(adapted_model(), 6).trace
    for rounds, sent, loss in zip(trace["rounds"], trace["bytes"], trace["objective"], strict=True):
        print(f"{rounds:3.0f} rounds  {sent / 1e6:5.1f} MB  loss {loss:.3f}")
