"""creditfolio"""
