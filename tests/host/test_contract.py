"""The register map."""

from doublewell.contract.features import ALL_FEATURES, FEATURE_MEANINGS, NO_FEATURES, Feature
from doublewell.contract.registers import REGIONS, REGISTERS, SECTIONS, map_hash


def test_no_two_registers_share_a_name_or_an_address():
    assert len({r.address for r in REGISTERS.values()}) == sum(map(len, SECTIONS))


def test_no_memory_shares_an_address_with_another_or_with_a_register():
    addresses = [each.address for each in REGISTERS.values()]
    addresses += [each.base + word for each in REGIONS for word in range(each.words)]
    assert len(set(addresses)) == len(addresses)


def test_each_feature_is_explained_and_its_registers_change_the_hash():
    assert set(FEATURE_MEANINGS) == set(Feature)
    with_registers = {section.feature for section in SECTIONS} - {NO_FEATURES}
    hashes = {map_hash(ALL_FEATURES & ~feature) for feature in (NO_FEATURES, *with_registers)}
    assert len(hashes) == 1 + len(with_registers)
